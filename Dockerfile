FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends build-essential libsuitesparse-dev
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY migrations migrations
COPY simtell simtell
COPY workers workers
RUN python -m venv /opt/simtell \
    && /opt/simtell/bin/pip install --no-cache-dir --constraint constraints.txt ".[cholmod,postgres]"

FROM python:3.11-slim-bookworm
RUN apt-get update && apt-get install --yes --no-install-recommends libcholmod3 libopenblas0 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 simtell \
    && install --directory --owner simtell /data
COPY --from=build /opt/simtell /opt/simtell
ENV PATH=/opt/simtell/bin:$PATH SIMTELL_DATABASE_URL=sqlite:////data/simtell.db
USER simtell
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health', timeout=4)"]
CMD ["simtell", "serve", "--host", "0.0.0.0", "--port", "8000"]
