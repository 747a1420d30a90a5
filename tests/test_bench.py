"""How the benchmarks are found, and how their figures are compared."""

from scripts.bench.__main__ import find_benchmarks
from scripts.bench.comparison import read_costs, verdicts
from scripts.bench.tools import report


def test_benchmarks_are_found_by_their_shape_and_helpers_are_not():
    found = find_benchmarks()
    assert (found["big-file"], found["growth"]) == (("scaling", "big_file"), ("growth", "main"))
    assert not {"tools", "peers", "contender", "comparison"} & {m for m, _ in found.values()}


def test_only_a_best_turn_that_is_over_a_tenth_worse_is_flagged(capsys):
    def turn(fit, speed, memory, median):
        report(f"60 s of signal, AUC {fit / 10}", f"{fit} s, {memory:,} MB, after 12 steps")
        report("replay", f"{speed} x real time")
        print(f"| Loop | Median (ms) | Ratio |\n| riemann | {median} | {median} |")
        return read_costs(capsys.readouterr().out)

    earlier = [turn(2.0, 50, 1000, 2.0), turn(3.0, 40, 1000, 2.0)]
    today = [turn(5.0, 44, 1200, 2.3), turn(2.1, 30, 1200, 2.4)]
    lines = [(line.split(": ")[1], worse) for line, worse in verdicts(earlier, today)]
    assert lines == [
        ("1.05 of the cost", False),
        ("1.20 of the cost  LARGER", True),
        ("1.14 of the cost  SLOWER", True),
        ("1.15 of the cost  SLOWER", True),
    ]
