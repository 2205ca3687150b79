"""The saved output of `ping`, from Linux, macOS or Windows."""

import re
from dataclasses import dataclass, field

from gridgossip.errors import InputError
from gridgossip.notices import warn

_TIME = re.compile(r"\w(?: (?=[=<]\d))?([=<]) ?(-?\d+(?:[.,]\d+)?) ?(?:ms|мс|毫秒|ミリ秒)\b")
_SEQUENCE = re.compile(r"(?:icmp_[sr]eq|\bseq)[= ](\d{1,9})")
_HEADER = re.compile(r"PING6?[ (]")
_SENT = re.compile(
    r"(\d{1,9}) (?:packets trans|Pakete übertragen|paquets transmis|paquetes transmitidos)\D*(\d{0,9})"
)
_NO_PROBE = re.compile(r"^\s*$|:\s*$|>|^\W*(?:Control-|STRG-)?C\s*$")  # a heading, a prompt or Ctrl-C
_WRAP = 2**16  # sequence numbers start again there
_MOST_PROBES = 20_000_000


def is_ping(text: str) -> bool:
    head = text[:5000]
    return bool(
        _TIME.search(head) or re.search(r"(?m)^PING6?[ (]|^Pinging |icmp_seq[= ]\d|^Request timed", head)
    )


def read_ping(origin: str, text: str) -> list[float | None]:
    """Return half of each probe's round trip in seconds, in the order of sending. A loss is None.

    >>> read_ping("log", "seq=3 time=10 ms\\nseq=1 time=30 ms")
    [0.015, None, 0.005]
    """
    lines = list(enumerate(text.split("\n"), start=1))
    if re.search(r"(?m)^\[\d+\.\d+\] ", text):
        warn(f"{origin}: The timestamps are not used. Each message takes the next probe.")
    return (
        _numbered(origin, lines) if _SEQUENCE.search(text) or _SENT.search(text) else _windows(origin, lines)
    )


@dataclass
class _Run:
    """One call of `ping`. A file may hold several."""

    first: int | None = None
    sent: int = 0
    latest: int | None = None
    probes: dict[int, float | None] = field(default_factory=dict)

    def number(self, sequence: int) -> int:
        """The probe that a sequence number stands for: the one nearest to the latest."""
        if self.latest is not None:
            sequence = self.latest + (sequence - self.latest + _WRAP // 2) % _WRAP - _WRAP // 2
        self.latest = sequence
        return sequence

    def numbers(self) -> range:
        """Gaps at the start show from the header, and those at the end from the summary."""
        first = min([*self.probes, *([] if self.first is None else [self.first])], default=0)
        counted = 0 if self.first is None else self.sent
        return range(first, max(first + counted, max(self.probes, default=first - 1) + 1))


def _numbered(origin: str, lines: list[tuple[int, str]]) -> list[float | None]:
    runs, repeated = [_Run()], 0
    for number, line in lines:
        run = runs[-1]
        if found := _SEQUENCE.search(line):
            probe = run.number(int(found[1]))
            if run.probes.get(probe) is None:
                run.probes[probe] = _one_way(origin, number, line)
            else:
                repeated += bool(_TIME.search(line))
        elif _HEADER.match(line := line.strip()):
            runs.append(_Run(first=0 if "): " in line or line.startswith("PING6") else 1))  # BSD, or Linux
        elif found := _SENT.match(line):
            run.sent, replies = int(found[1]), sum(delay is not None for delay in run.probes.values())
            if run.first is not None and replies < int(found[2] or 0):  # the rest would pass for losses
                raise InputError(
                    f"{origin}, line {number}: {found[2]} replies came, but only {replies:,} are listed. "
                    "Save the whole output of ping, without -q or -f."
                )
            runs.append(_Run())
    if repeated:
        warn(f"{origin}: Only the first reply to each probe is used, and not the {repeated:,} duplicates.")
    if sum(len(run.numbers()) for run in runs) > _MOST_PROBES:
        raise InputError(f"{origin} counts more than {_MOST_PROBES:,} probes. Cut it down.")
    return [run.probes.get(probe) for run in runs for probe in run.numbers()]


def _windows(origin: str, lines: list[tuple[int, str]]) -> list[float | None]:
    """It numbers nothing, and speaks the user's language. But each probe has one line, with no indent."""
    delays: list[float | None] = []
    start, in_summary = 0, False
    for number, line in lines:
        if (sent := re.match(r"\s+[^=]+: *[^=]+= *(\d+)\D.*=", line)) and not in_summary:
            if int(sent[1]) != len(delays) - start:
                raise InputError(
                    f"{origin}, line {number}: {sent[1]} probes were sent, but {len(delays) - start:,} lines "
                    "tell of one. Save the whole output of ping, and nothing else."
                )
            start, in_summary = len(delays), True
        elif not (_NO_PROBE.search(line) or (in_summary and line[0].isspace())):
            delays.append(_one_way(origin, number, line))
            in_summary = False
    return delays


def _one_way(origin: str, number: int, line: str) -> float | None:
    if not (found := _TIME.search(line)):
        if re.search(r"(?i)\b(?:ttl|hlim)=\d", line):
            raise InputError(
                f"{origin}, line {number}: this reply has no time in ms. Run ping again in English, "
                "with packets of the usual size."
            )
        return None
    if (milliseconds := float(found[2].replace(",", "."))) < 0:
        raise InputError(f"{origin}, line {number}: the time {found[2]} ms is negative. Delete the line.")
    return milliseconds / (4000 if found[1] == "<" else 2000)  # "below 1 ms" counts as half of that
