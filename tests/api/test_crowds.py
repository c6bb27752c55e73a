import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.api.driving import Driver, ok


def test_32_writers_and_a_polling_reader_see_no_error(http):
    study = Driver(http)
    done = threading.Event()

    def write(writer):
        for step in range(10):
            study.tell({"point": {"x": writer % 12, "y": step}, "outputs": [float(writer)]})

    def poll():
        seen = [0]
        while not done.wait(0.01):
            seen.append(ok(http.get(study.url, params={"wait": 0}))["replications_used"])
        return seen

    with ThreadPoolExecutor(33) as pool:
        reader = pool.submit(poll)
        try:
            list(pool.map(write, range(32)))
        finally:
            done.set()
        assert reader.result() == sorted(reader.result())
    assert sum(point["replications"] for point in study.listed("points")) == 320


def test_500_waiting_asks_hold_no_thread_that_a_tell_needs(http, stack):
    study = Driver(http, budget=4)
    (only,) = study.ask()
    url = httpx.URL(stack.url)
    body = json.dumps({"wait": 200})
    request = (
        f"POST {study.url}/ask HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    )

    async def ask():
        reader, writer = await asyncio.open_connection(url.host, url.port)
        writer.write(request.encode())
        reply = await reader.read()
        writer.close()
        return json.loads(reply.partition(b"\r\n\r\n")[2])

    async def crowd():
        asks = [asyncio.create_task(ask()) for _ in range(500)]
        while "simtell_waiting_asks 500.0" not in (await asyncio.to_thread(http.get, "/metrics")).text:
            await asyncio.sleep(0.1)
        assert stack.api.family()[0].num_threads() < 100
        await asyncio.to_thread(study.tell, {"trial": only["id"], "outputs": [1.0]})
        return await asyncio.gather(*asks)

    assert asyncio.run(crowd()) == [{"status": "finished", "trials": []}] * 500
