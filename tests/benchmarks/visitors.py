"""Thirty visitors on loopback, each moving the slider once a second for a minute.

Thirty browsers would not fit beside the server, so each visitor speaks Bokeh's protocol itself.
"""

import asyncio
import json
import random
import re
import time

import numpy as np
import psutil
from bokeh.protocol import Protocol
from bokeh.protocol.receiver import Receiver
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

from tests.browser.driving import serving

VISITORS, SECONDS = 30, 60
_UNKNOWNS = re.compile(r"figure=&quot;unknowns&quot;.*?value&quot;&gt;(\d+)")


class _Client:
    async def connect(self, address):
        page = (await AsyncHTTPClient().fetch(f"{address}/", request_timeout=120)).body.decode()
        token = re.search(r'"token":\s*"([^"]+)"', page)[1]
        url = address.replace("http", "ws") + "/ws"
        self.socket = await websocket_connect(url, subprotocols=["bokeh", token])
        self.receiver, self.sent, self.delays, self.wrong = Receiver(Protocol()), [], [], 0
        await self._receive()
        await self._send("PULL-DOC-REQ", {})
        document = (await self._receive()).content["doc"]
        self.slider = next(_find(document, "Zero-injection buses eliminated"))
        ready = {"type": "event", "name": "document_ready", "values": {"type": "map"}}
        event = {"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": ready}
        await self._send("PATCH-DOC", {"events": [event]})
        self.sweep_done, self.last = False, 0
        self.listening = asyncio.create_task(self._listen())
        return self

    async def move(self, seed):
        rng = random.Random(seed)
        start = time.monotonic() + rng.random()
        for second, value in enumerate(rng.sample(range(1, 101), SECONDS)):
            await asyncio.sleep(start + second - time.monotonic())
            self.sent.append((value, time.monotonic()))
            event = {"kind": "ModelChanged", "model": {"id": self.slider}, "attr": "value"}
            await self._send("PATCH-DOC", {"events": [event | {"new": value}]})
        for _ in range(300):
            if not self.sent:
                break
            await asyncio.sleep(0.1)

    async def _listen(self):
        while message := await self._receive():
            content = json.dumps(message.content)
            self.wrong += message.msgtype == "ERROR"
            self.sweep_done |= "Fully reduced" in content and "Measuring" not in content
            if found := _UNKNOWNS.search(content):
                self._shown((696 - int(found[1])) // 6)

    def _shown(self, value):
        """A move is answered when the page shows it, or a later one."""
        values = [sent for sent, _ in self.sent]
        if value in values:
            answered = values.index(value) + 1
            self.delays += [time.monotonic() - when for _, when in self.sent[:answered]]
            self.sent, self.last = self.sent[answered:], value
        elif value != self.last:
            self.wrong += 1

    async def _send(self, kind, content):
        header = {"msgid": str(time.monotonic_ns()), "msgtype": kind}
        for part in (header, {}, content):
            await self.socket.write_message(json.dumps(part))

    async def _receive(self):
        while (fragment := await self.socket.read_message()) is not None:
            if message := await self.receiver.consume(fragment):
                return message
        return None


def _find(node, title):
    if isinstance(node, dict) and node.get("attributes", {}).get("title") == title:
        yield node["id"]
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _find(child, title)


async def _class(address, megabytes, *, first):
    clients = [await _Client().connect(address)]
    for _ in range(3000 * first):
        if clients[0].sweep_done:
            break
        await asyncio.sleep(0.1)
    clients += [await _Client().connect(address) for _ in range(VISITORS - 1)]
    await asyncio.gather(*(client.move(seed) for seed, client in enumerate(clients)))
    peak = megabytes()
    for client in clients:
        client.socket.close()
    await asyncio.sleep(50)  # Bokeh keeps a session for up to 32 s after its visitor has left
    delays = [delay for client in clients for delay in client.delays]
    print(
        f"{VISITORS} visitors: {len(delays)} of {VISITORS * SECONDS} moves answered, "
        f"{sum(client.wrong for client in clients)} wrong; delay {1e3 * np.median(delays):.0f} ms "
        f"median, {1e3 * np.percentile(delays, 95):.0f} ms at the 95th percentile; "
        f"memory {peak:.0f} MB with them, {megabytes():.0f} MB after",
        flush=True,
    )


def run():
    """Two classes in a row: memory that is really returned serves the second."""
    with serving("kronviz", "serve") as (address, process, log):

        def megabytes():
            return psutil.Process(process.pid).memory_info().rss / 1e6

        print(f"server memory before any visitor: {megabytes():.0f} MB")
        for first in (True, False):
            asyncio.run(_class(address, megabytes, first=first))
        print(f"errors in the server's log: {log.read_text().count('Traceback')}")
