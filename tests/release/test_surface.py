import pathlib

from tests.release.surface import surface

RECORDED = set(pathlib.Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_nothing_public_has_gone():
    assert not RECORDED - set(surface())


def test_additions_are_recorded():
    assert not set(surface()) - RECORDED
