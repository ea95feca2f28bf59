#!/usr/bin/python3
"""dbus-next, through the proxies that it makes by introspection. It gets 20 buffers, and shows the last."""

import asyncio
import mmap
import os
from typing import Any

from dbus_next.aio.message_bus import MessageBus
from dbus_next.signature import Variant

NAME, PATH = "org.imagepipe.Compositor1", "/org/imagepipe"
SIDE, BUFFERS = 16, 20


def numbers(**values: int) -> dict[str, Variant]:
    return {key: Variant("t", value) for key, value in values.items()}


async def main() -> None:
    bus = await MessageBus(os.environ["IMAGEPIPE_ADDRESS"], negotiate_unix_fd=True).connect()
    # A proxy's methods exist only at run time.
    proxy: Any = bus.get_proxy_object(NAME, PATH, await bus.introspect(NAME, PATH))
    allocator, pipe, layer = (
        proxy.get_interface(f"org.imagepipe.{name}") for name in ("Allocator1", "ImagePipe2", "Layer1")
    )
    heard: asyncio.Queue[str] = asyncio.Queue()
    layer.on_feedback(
        lambda number, outcome: heard.put_nowait(
            f"feedback {number} {'shown' if outcome['shown'].value else 'skipped'}"
        )
    )

    token = await allocator.call_allocate_shared_collection()
    await pipe.call_add_buffer_collection(1, await allocator.call_duplicate_token(token))
    needs = numbers(min_buffer_count=BUFFERS, min_size_bytes=SIDE * SIDE * 4)
    await allocator.call_set_constraints(token, needs | {"usage": Variant("as", ["cpu-write"])})
    buffers, total, _ = await allocator.call_get_buffers(token, 0)
    while len(buffers) < total:
        buffers += (await allocator.call_get_buffers(token, len(buffers)))[0]
    print(f"{len(buffers)} buffers")
    mmap.mmap(buffers[-1], SIDE * SIDE * 4).write(b"\xf0\xe0\xd0\0" * SIDE * SIDE)

    xrgb8888 = int.from_bytes(b"XR24", "little")
    await pipe.call_add_image(1, 1, BUFFERS - 1, numbers(coded_width=SIDE, coded_height=SIDE, pixel_format=xrgb8888))
    await layer.call_present(1, 0, [os.eventfd(1)], [os.eventfd(0)], numbers(feedback=42))
    print(await heard.get())


asyncio.run(main())
