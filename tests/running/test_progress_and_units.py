"""What the user sees while waiting, and the amounts that they type."""

import io
import time

import pytest

from evodiv.inputs import units
from evodiv.running.progress import Display, Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def show(stream, monkeypatch):
    """Ten minutes at 1000 generations a second."""
    with Display(stream) as display:
        for second in range(601):
            monkeypatch.setattr(time, "monotonic", lambda second=second: second)
            display(Progress("generation", 1000 * second, 600_000, "41 species", second == 600))
    monkeypatch.undo()
    return stream.getvalue()


def test_a_log_gets_a_few_plain_timed_lines(monkeypatch):
    text = show(io.StringIO(), monkeypatch)
    lines = text.splitlines()
    assert "\r" not in text and "\x1b" not in text and 10 < len(lines) < 20
    assert time.strptime(lines[0][:19], "%Y-%m-%d %H:%M:%S")
    assert lines[1].endswith("1% generation 5,000 of 600,000, 41 species, 9 min 55 s left")
    assert lines[-1].endswith("100% generation 600,000 of 600,000, 41 species")


def test_a_terminal_gets_one_bar_with_species_and_time_left(monkeypatch):
    text = show(Terminal(), monkeypatch)
    assert text.count("\n") == 1
    assert " 50%|" in text and "| 5 min 00 s left, 41 species, generation 300,000" in text


def test_a_narrow_terminal_keeps_the_time_left_and_the_species(monkeypatch):
    monkeypatch.setattr("tqdm.std._screen_shape_wrapper", lambda: lambda _: (50, 24))
    assert "| 5 min 00 s left, 41 species\r" in show(Terminal(), monkeypatch)


def test_a_broken_log_does_not_end_the_run(monkeypatch):
    class Broken(io.StringIO):
        def write(self, _):
            raise BrokenPipeError

    assert show(Broken(), monkeypatch) == ""


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(90, 90), ("0.5s", 0.5), ("30m", 1800), ("1h 30min", 5400), ("1-01:00:05", 90005)],
)
def test_times(text, seconds):
    assert units.seconds(text) == seconds


@pytest.mark.parametrize("text", ["", "-1", "nan", "1e999", "12:30", "1h30", "1,5h", "3 weeks"])
def test_unclear_times_are_refused(text):
    with pytest.raises(ValueError, match="such as 90s"):
        units.seconds(text)


def test_sizes_need_a_unit():
    assert [units.size(text) for text in ("500MB", "1.5g", "2 GiB")] == [5e8, 1.5e9, 2**31]
    with pytest.raises(ValueError, match="with its unit"):
        units.size("500")
