"""The API's description and its console. The console's links are relative, so it works under any path prefix."""

from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from simtell_app.api.access import PUBLIC
from simtell_app.api.proxies import PREFIX
from simtell_app.schemas.errors import Problem

_FILES = "static-offline-docs"


def add_console(app: FastAPI) -> None:
    _describe_errors_and_tokens(app)
    app.mount(f"/{_FILES}", StaticFiles(directory=str(files("fastapi_offline") / "static")))

    @app.get("/openapi.json", include_in_schema=False)
    async def description(request: Request) -> Response:
        # Not every generator of clients takes a relative server, so only the console gets one.
        root = "." if "relative" in request.query_params else request.scope[PREFIX]
        return JSONResponse({**app.openapi(), "servers": [{"url": root}]} if root else app.openapi())

    @app.get("/docs", include_in_schema=False)
    async def console() -> Response:
        return get_swagger_ui_html(
            openapi_url="openapi.json?relative",
            title="Simtell's API",
            swagger_js_url=f"{_FILES}/swagger-ui-bundle.js",
            swagger_css_url=f"{_FILES}/swagger-ui.css",
            swagger_favicon_url=f"{_FILES}/favicon.png",
            swagger_ui_parameters={
                "validatorUrl": None,
                "tryItOutEnabled": True,
                "defaultModelsExpandDepth": 0,
            },
        )


def _describe_errors_and_tokens(app: FastAPI) -> None:
    """Both are handled outside the routes, where FastAPI does not see them."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        schema["components"]["schemas"] |= {**problem.pop("$defs"), "Problem": problem}
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for path, methods in schema["paths"].items():
            for operation in methods.values():
                operation["security"] = [] if PUBLIC.fullmatch(path) else [{"token": []}, {}]
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
