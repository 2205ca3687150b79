"""Run the hunts and print their counts. The exit code is 1 after a wrong verdict, reference or traceback."""

import argparse
from pprint import pprint

from benchmarks.hunt.tally import FAILURES, UNJUDGED, UNSETTLED, draw, hunt, hunts


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hunt", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(hunts())}; by default all")
    parser.add_argument("--runs", type=int, help="the trials of each hunt; by default its full count")
    parser.add_argument("--first", type=int, default=0, help="the number of the first trial")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", action="store_true", help="print the scenario of each finding")
    options = parser.parse_args()
    for name in set(options.names) - hunts().keys():
        parser.error(f"there is no hunt {name!r}. Choose from {', '.join(hunts())}.")

    failed = False
    for name in options.names or hunts():
        numbers = range(options.first, options.first + (options.runs or hunts()[name].RUNS))
        tally = hunt(name, numbers, options.seed)
        statuses = ", ".join(f"{count} {status}" for status, count in tally.statuses.most_common())
        print(f"{name}: {tally.runs} runs in {tally.cpu_s:.0f} CPU s ({statuses})")
        print("  " + ", ".join(f"{kind}: {tally.count(kind)}" for kind in (*FAILURES, UNJUDGED)))
        print(
            f"  {tally.healing - tally.count(UNSETTLED)} of {tally.healing} converged where all faults heal"
        )
        for kind, number, words in tally.findings:
            print(f"  trial {number}, {kind}. {words}", flush=True)
            if options.show:
                pprint(draw(name, number, options.seed).scenario, compact=True, sort_dicts=False, width=110)
        failed |= bool(tally.failures())
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
