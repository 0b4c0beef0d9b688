import asyncio
import os

import numpy as np
import pytest

from bglp.engine.fits.client import decode_arrays, encode_arrays
from bglp.engine.fits.disk import DiskStore
from bglp.engine.fits.server import FitServer


@pytest.mark.parametrize(
    "array",
    [
        np.arange(6.0).reshape(2, 3).T,
        np.arange(9)[::-2],
        np.array(2.5),
        np.zeros((0, 3), np.float32),
        np.array([True, False]),
        np.array([1, 2], ">i4"),
    ],
)
def test_an_array_comes_back_as_it_went_in(array):
    back = decode_arrays(encode_arrays({"a": array}))["a"]
    assert (back.shape, back.dtype.name) == (array.shape, array.dtype.name)
    assert back.tolist() == array.tolist()


def test_a_damaged_fit_is_never_read():
    content = encode_arrays({"a": np.arange(100.0)})
    assert decode_arrays(content[:-1]) is None
    assert decode_arrays(content[:-200] + bytes(8) + content[-192:]) is None


def test_the_fits_used_longest_ago_go_first(tmp_path):
    disk = DiskStore(tmp_path, limit_bytes=450)
    for age, key in enumerate(["aa", "bb", "cc", "dd"]):
        disk.write(key, bytes(100))
        os.utime(next(tmp_path.rglob(f"{key}.*")), (age, age))
    disk.read("aa")
    disk.write("ee", bytes(100))
    assert sorted(path.stem for path in tmp_path.rglob("*.safetensors")) == ["aa", "dd", "ee"]


async def waiting(request):
    task = asyncio.create_task(request)
    await asyncio.sleep(0)
    assert not task.done()
    return task


def test_two_workers_never_make_one_fit(tmp_path):
    async def story():
        server = FitServer(tmp_path, 1)
        assert await server.request("one", ["aa"], ()) == ({}, ["aa"])
        assert await server.request("two", ["aa", "bb"], ()) == ({}, ["bb"])
        await server.deliver(["bb"], {"bb": b"B"})
        second = await waiting(server.request("two", ["aa"], ()))
        await server.deliver(["aa"], {"aa": b"A"})
        assert await second == ({"aa": b"A"}, [])
        assert (server.made, server.reused, server.write_error) == (2, 1, None)
        assert await server.request("one", ["aa", "bb"], {"aa"}) == ({"bb": b"B"}, ["aa"])

    asyncio.run(story())


def test_a_lost_workers_claim_passes_to_a_live_one(tmp_path):
    async def story():
        server = FitServer(tmp_path, 1)
        await server.request("maker", ["aa"], ())
        await waiting(server.request("neighbour", ["aa"], ()))
        survivor = await waiting(server.request("survivor", ["aa"], ()))
        await server.abandon("neighbour")
        await server.abandon("maker")
        assert await asyncio.wait_for(survivor, 10) == ({}, ["aa"])

    asyncio.run(story())


def test_a_disk_that_refuses_a_fit_does_not_end_the_run(tmp_path):
    async def story():
        (tmp_path / "file").touch()
        server = FitServer(tmp_path / "file", 1)
        await server.request("one", ["aa"], ())
        await server.deliver(["aa"], {"aa": b"A"})
        assert isinstance(server.write_error, NotADirectoryError)
        assert await server.request("two", ["aa"], ()) == ({}, ["aa"])

    asyncio.run(story())
