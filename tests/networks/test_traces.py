"""Measured traces: reading them, and links that follow them."""

import json
from pathlib import Path

import pandas as pd
import pytest

import gridgossip
from gridgossip.inputs.traces import read_trace

METROPOLIS = {"method": "metropolis", "rounds": 40}
FOUR = [0.005, 0.025, None, 0.045]

LINUX = """PING rtu (192.0.2.7) 56(84) bytes of data.
no answer yet for icmp_seq=2
64 bytes from 192.0.2.7: icmp_seq=3 ttl=61 time=10.0 ms
64 bytes from 192.0.2.7: icmp_seq=2 ttl=61 time=1200 ms
64 bytes from 192.0.2.7: icmp_seq=3 ttl=61 time=77.0 ms (DUP!)
From 192.0.2.1 icmp_seq=4 Destination Host Unreachable
64 bytes from 192.0.2.7: icmp_seq=6 ttl=61 time=50 ms

--- rtu ping statistics ---
7 packets transmitted, 3 received, +1 duplicates, 57% packet loss, time 6010ms
rtt min/avg/max/mdev = 10.0/334.2/1200/500.4 ms
"""
MACOS = """PING rtu (192.0.2.7): 56 data bytes
Request timeout for icmp_seq 0
Request timeout for icmp_seq 1
64 bytes from 192.0.2.7: icmp_seq=2 ttl=61 time=10.000 ms
64 bytes from 192.0.2.7: icmp_seq=1 ttl=61 time=1200.000 ms
64 bytes from 192.0.2.7: icmp_seq=2 ttl=61 time=77.000 ms (DUP!)
64 bytes from 192.0.2.7: icmp_seq=5 ttl=61 time=50.000 ms
^C
--- rtu ping statistics ---
7 packets transmitted, 3 packets received, +1 duplicates, 57.1% packet loss
round-trip min/avg/max/stddev = 10.000/334.250/1200.000/500.400 ms
"""
WINDOWS = """C:\\>ping -n 7 192.0.2.7

Pinging 192.0.2.7 with 32 bytes of data:
Request timed out.
Reply from 192.0.2.7: bytes=32 time=1200ms TTL=61
Reply from 192.0.2.7: bytes=32 time=10ms TTL=61
Reply from 192.0.2.1: Destination host unreachable.
General failure.
Reply from 192.0.2.7: bytes=32 time=50ms TTL=61
Request timed out.

Ping statistics for 192.0.2.7:
    Packets: Sent = 7, Received = 4, Lost = 3 (42% loss),
Approximate round trip times in milli-seconds:
    Minimum = 10ms, Maximum = 1200ms, Average = 420ms
Control-C
"""
GERMAN = """
Ping wird ausgeführt für 192.0.2.7 mit 32 Bytes Daten:
Antwort von 192.0.2.7: Bytes=32 Zeit<1ms TTL=61
Zeitüberschreitung der Anforderung.

Ping-Statistik für 192.0.2.7:
    Pakete: Gesendet = 2, Empfangen = 1, Verloren = 1
    (50% Verlust),
Ca. Zeitangaben in Millisek.:
    Minimum = 0ms, Maximum = 0ms, Mittelwert = 0ms
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="field.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return str(tmp_path / name)

    return save


def latencies(result, sender="0", receiver="1"):
    log = result.message_log.query("sender == @sender and receiver == @receiver")
    return [None if pd.isna(x) else x for x in (log["arrival_s"] - log["sent_s"]).round(9)]


def run(**settings):
    return gridgossip.run("consensus-ring", **{"params": METROPOLIS} | settings)


def test_each_link_takes_its_next_row(saved):
    trace = saved("delay (ms)\n5\n25\nlost\n45\n")
    result = run(trace=trace, trace_offset=0, messages=True)
    assert latencies(result) == latencies(result, "7", "6") == FOUR * 10
    fast = run(trace=trace, trace_offset=0, engine="fast")
    assert (fast.messages, fast.solution) == (result.messages, result.solution)


def test_with_times_a_message_takes_the_row_in_force(saved):
    trace = saved(
        "time,delay\n2024-05-31T14:00:00.00,5ms\n2024-05-31T14:00:00.03,\n2024-05-31T14:00:00.06,0.045\n"
    )
    result = run(trace=trace, trace_offset="20ms", messages=True)
    assert latencies(result)[:11] == [0.005, *[None] * 3, *[0.045] * 3, *[0.005] * 3, None]
    fast, events = (run(trace=trace, engine=engine) for engine in ("fast", "events"))
    assert (fast.messages, fast.solution) == (events.messages, events.solution)


def test_offsets_are_seeded_and_a_link_may_have_its_own_trace():
    settings = {
        "trace": [k / 1000 for k in range(50)],
        "links": {"2>3": {"trace": ["7ms"]}},
        "messages": True,
    }
    result = run(**settings)
    assert len({latencies(result, str(k), str(k + 1))[0] for k in range(9)}) > 4
    assert latencies(result) == latencies(run(**settings)) != latencies(run(seed=1, **settings))
    assert latencies(result, "2", "3") == [0.007] * 40


def test_a_saved_result_holds_the_trace(saved):
    result = run(trace=(file := saved("delay\n5ms\nlost\n")), delay="1ms")
    assert result.warnings == ["network.delay has no effect on a link that follows a trace."]
    Path(file).unlink()
    assert gridgossip.run(json.loads(json.dumps(result.scenario))).solution == result.solution


@pytest.mark.parametrize(
    "params", [{}, {"method": "gossip", "rounds": 99}, {"timing": "lockstep", "rounds": 9}]
)
def test_replaying_a_message_log_gives_the_same_run(params, tmp_path):
    rough = {"loss": 0.2, "delay": "5ms", "jitter": "25ms", "duplicate": 0.1, "cut": "0-1@50ms..90ms"}
    small = {"system": {"agents": 4}, "params": params}
    first = run(messages=True, **rough, **small)
    vars(first)["message_log"].write_csv(tmp_path / "messages.csv")
    for trace, engine in (
        (tmp_path / "messages.csv", "events"),
        (first.message_log, "auto" if params else "events"),
    ):
        again = run(trace=trace, engine=engine, **small)
        assert (again.rounds, again.messages, again.solution) == (
            first.rounds,
            first.messages,
            first.solution,
        )


def test_a_log_is_replayed_on_the_fast_engine():
    first = run(messages=True, loss=0.2, jitter="45ms", duplicate=0.2)
    again = run(trace=first.message_log, engine="fast")
    assert (again.messages, again.solution) == (first.messages, first.solution)


@pytest.mark.parametrize(("text", "encoding"), [(LINUX, "utf-8"), (MACOS, "utf-8"), (WINDOWS, "utf-16")])
def test_ping_with_gaps_duplicates_and_replies_out_of_order(text, encoding, saved):
    expected = [None, 0.6, 0.005, None, None, 0.025, None]
    assert read_trace(saved(text, "ping.txt", encoding)) == {"delay": expected}
    assert read_trace(saved(text + text, "ping.txt", encoding)) == {"delay": expected * 2}


def test_ping_in_another_language_and_past_the_last_sequence_number(saved):
    assert read_trace(saved(GERMAN, "ping.txt", "cp850")) == {"delay": [0.00025, None]}
    wrapped = "".join(f"icmp_seq={k} ttl=64 time=2,0 ms\n" for k in (65534, 0, 65535, 2))
    assert read_trace(saved(wrapped, "ping.txt")) == {"delay": [0.001, 0.001, 0.001, None, 0.001]}


def test_the_output_of_a_real_ping():
    """`ping -c 6 -i 0.2 127.0.0.1`, of iputils. Its own summary is the check."""
    file = Path(__file__).parents[1] / "data" / "ping" / "loopback.txt"
    least, mean, most, _ = map(float, file.read_text().split("= ")[-1].removesuffix(" ms\n").split("/"))
    trips = pd.Series(read_trace(file)["delay"]) * 2000
    assert (trips.count(), trips.min(), trips.mean(), trips.max()) == pytest.approx(
        (6, least, mean, most), abs=0.006
    )


@pytest.mark.parametrize(
    "text",
    [
        "delay\n0.005\n0.025\n\n0.045\n",
        "Substation 4\n\nlatency_ms\n5\n25\nLOST\n45",
        "n;delay [ms]\n1;5,0\n2;25,0\n3;\n4;45,0\n",
        'delay\n5ms\n25 ms\n""\n45ms\n',
    ],
)
def test_tables_as_people_save_them(text, saved):
    assert read_trace(saved(text)) == {"delay": FOUR}


def test_a_loss_in_the_last_row_is_kept(saved):
    frame = pd.DataFrame({"delay": [0.005, None, 0.045, None]})
    for source in (frame, frame["delay"], saved(frame.to_csv(index=False))):
        assert read_trace(source) == {"delay": [0.005, None, 0.045, None]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "field.csv is empty"),
        ("delay\n", "field.csv has a header but no rows"),
        ("delay\n5ms\n-1ms\n", "field.csv, row 3, column 'delay'.*negative"),
        ("delay\n5ms\nslow\n", "field.csv, row 3.*not a number"),
        ("time,delay\n2,1ms\n1,1ms\n", "row 3, column 'time'.*Sort"),
        ("delay\n\n5ms\n\n6ms\n", "every other row"),
        ("speed\n5\n", "delay"),
        ("time,delay\n0,\n1,\n", "column 'delay' is empty"),
        (WINDOWS.replace("General failure.\n", ""), "7 probes were sent"),
    ],
)
def test_a_bad_trace_is_refused(text, words, saved):
    with pytest.raises(gridgossip.InputError, match=words):
        run(trace=saved(text))


def test_bare_numbers_that_look_like_milliseconds_get_a_warning(saved):
    assert (
        "read as seconds"
        in gridgossip.load_scenario("consensus-ring", trace=saved("delay\n5\n25\n")).warnings[0]
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "正在 Ping a 具有 32 字节的数据:\n来自 a 的回复: 字节=32 时间=12ms TTL=57\n"
            "请求超时。\n\na 的 Ping 统计信息:\n"
            "    数据包: 已发送 = 2，已接收 = 1，丢失 = 1 (50% 丢失)，\n    最短 = 12ms，最长 = 12ms\n",
            "utf-8",
        ),
        (
            "a からの応答: バイト数 =32 時間 =12ms TTL=57\n要求がタイムアウトしました。\n\na の ping 統計:\n"
            "    パケット数: 送信 = 2、受信 = 1、損失 = 1 (50% の損失)、\n",
            "utf-16",
        ),
        ("64 字节，来自 a: icmp_seq=1 ttl=64 时间=12 毫秒\n来自 a icmp_seq=2 目标主机不可达\n", "utf-8"),
    ],
)
def test_ping_in_east_asian_scripts(text, encoding, saved):
    assert read_trace(saved(text, "ping.txt", encoding)) == {"delay": [0.006, None]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PING a (a) 56(84) bytes\n4 packets transmitted, 4 received, 0% packet loss\n", "without -q"),
        ("PING a (a): 56 bytes\nicmp_seq=0 time=1 ms\n3 packets transmitted, 3 packets received\n", "only 1"),
        ("8 bytes from a: icmp_seq=1 ttl=64\n", "line 1: this reply has no time"),
        ("timestamp,delay_ms\n1700000000000,5\n1700000000100,6\n", r"time \(ms\)"),
    ],
)
def test_what_would_pass_for_losses_or_seconds_is_refused(text, cause, saved):
    with pytest.raises(gridgossip.InputError, match=cause):
        read_trace(saved(text, "log.txt"))


def test_a_list_that_looks_like_milliseconds_gets_a_warning():
    assert "read as seconds" in gridgossip.load_scenario("consensus-ring", trace=[5, "lost", 45]).warnings[0]
    assert not gridgossip.load_scenario("consensus-ring", trace=["5s", "45s"]).warnings


def test_times_run_on_when_summer_time_begins(saved):
    trace = saved("time,delay\n2024-03-31T01:59:59+01:00,5ms\n2024-03-31T03:00:00+02:00,6ms\n")
    assert read_trace(trace)["time"] == [0, 1]


def test_only_the_end_of_its_name_makes_a_file_a_spreadsheet(saved):
    assert read_trace(saved("seq=1 time=10 ms\n", "to.ods.example.txt")) == {"delay": [0.005]}


def test_a_lone_delay_after_the_times_is_refused():
    with pytest.raises(gridgossip.InputError, match="delay is not a list"):
        read_trace({"time": [0], "delay": 5})
