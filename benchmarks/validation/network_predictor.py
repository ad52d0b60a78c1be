"""The network predictor against simulation.

python -m benchmarks.validation.network_predictor omnet | ranks | random FOLDER

`random` scores 200 scenarios that no fit has seen, and keeps their simulations in FOLDER. `calibrate FOLDER` gives
the widths of the ranges from 500 others.
"""

import pickle
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import scenarios
from benchmarks.training.random_scenarios import Table, mixture
from benchmarks.validation.networks import omnet_networks, omnet_scenario
from predictors.qos import Load, Qos, QosPredictor
from predictors.qos.network import answers
from scenarios.studies.compare.qos.counting import ARRIVED, DELAY, DROPPED, Counter
from scenarios.studies.predict.study import qos_predictors
from traffic.estimates import ratio

SCORED, CALIBRATED = range(10**6, 10**6 + 200), range(2 * 10**6, 2 * 10**6 + 500)
_WITHIN = {"delay_mean": 1.3, "delay_p99": 1.5, "loss": 2.0}
_RECORDS = 1.5e7
_MISSION = Path(__file__).parents[3] / "shared/cases/runs/mission.toml"


def truth_of(number: int, folder: Path) -> dict[str, Any]:
    """Each flow's figures, from at least ten replications and until every loss above 1e-4 is known to ±30 %."""
    if not (path := folder / f"{number}.pkl").exists():
        layout = scenarios.load(mixture(number, usual=True)).layout()
        counter, first, began, known = Counter(layout), len(layout.stops.flow), time.process_time(), False
        while len(counter.totals) < 3 or (not known and counter.records < _RECORDS):
            counter.run(len(counter.totals))
            losses = [
                ratio(flow[:, DROPPED], flow[:, ARRIVED]) for flow in counter.totals[:, first:].swapaxes(0, 1)
            ]
            known = len(counter.totals) >= 10 and all(
                one.high is None or one.high < max(1.3 * (one.mean or 0), 1e-4) for one in losses
            )
        totals = counter.totals[:, first:].sum(axis=0)
        means = totals[:, DELAY] / np.maximum(totals[:, ARRIVED] - totals[:, DROPPED], 1)
        rows = zip(
            layout.flows, means, counter.p99()[first:], totals[:, DROPPED] / totals[:, ARRIVED], strict=True
        )
        flows = {name: dict(zip(_WITHIN, values, strict=True)) for name, *values in rows}
        path.write_bytes(
            pickle.dumps({"flows": flows, "known": known, "seconds": time.process_time() - began})
        )
    return dict(pickle.loads(path.read_bytes()))


def _groups(table: Table, flow: Table) -> set[str]:
    elements = [table["network"][name] for name in flow["path"]]
    rules = {one[key]["kind"] for one in elements for key in ("scheduler", "aqm") if key in one}
    rules |= {"priority" for one in elements if one.get("discipline") == "priority"}
    rules |= {
        "contract" if key in ("pcr", "contract") else "token bucket"
        for key in ("pcr", "contract", "shaper", "policer")
        if key in flow
    }
    kinds = {f"element {one['kind']}" for one in elements} | {f"rule {rule}" for rule in rules or ["fifo"]}
    return {"all", f"source {flow['source']['kind']}", f"hops {len(elements)}", *kinds}


def _compared(numbers: range, folder: Path, times: list[float]) -> Iterator[tuple[set[str], str, float, Any]]:
    """For each figure that counts: the flow's groups, the key, the truth, and the flow's prediction."""
    for number in numbers:
        truth, table = truth_of(number, folder), mixture(number, usual=True)
        scenario, began = scenarios.load(table), time.process_time()
        said = scenarios.predict(scenario, "auto").answer["predictors"]["auto"]["flows"]
        times.append(truth["seconds"] / (time.process_time() - began))
        for name, figures in truth["flows"].items():
            for key, value in figures.items():
                if value > 1e-4 if key == "loss" else figures["delay_mean"] > 0:
                    yield _groups(table, table["flows"][name]), key, value, said[name]


def _holds(flow: dict[str, Any], key: str, value: float) -> bool:
    return bool(flow["range"][key] and flow["range"][key][0] <= value <= flow["range"][key][1])


def random(folder: Path, numbers: range = SCORED) -> bool:
    hits: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    times: list[float] = []
    for groups, key, value, flow in _compared(numbers, folder, times):
        for group in groups:
            hits[group][key].append(bool(flow[key]) and 1 / _WITHIN[key] <= flow[key] / value <= _WITHIN[key])
            hits[group]["range"].append(_holds(flow, key, value))
    print("| flows | number | mean delay | p99 | loss | of | in range |\n|---|---|---|---|---|---|---|")
    for group, own in sorted(hits.items()):
        mean, p99, loss, inside = (f"{100 * np.mean(own[key]):.0f} %" for key in (*_WITHIN, "range"))
        print(
            f"| {group} | {len(own['delay_mean'])} | {mean} | {p99} | {loss} | {len(own['loss'])} | {inside} |"
        )
    print(f"Simulating takes {np.median(times):.0f} times as long, in the median.")
    return all(np.mean(values) >= 0.8 for values in hits["all"].values()) and bool(np.median(times) >= 10)


def calibrate(folder: Path) -> bool:
    for width in (1.0, 1.5, 2.0, 2.5, 3.0):
        answers.WIDTHS[:], inside = width, defaultdict(list)
        for _, key, value, flow in _compared(CALIBRATED, folder, []):
            inside[key].append(_holds(flow, key, value))
        print(width, {key: round(float(np.mean(values)), 2) for key, values in inside.items()})
    return True


class _Constant(QosPredictor):
    kind: ClassVar[str] = "constant"

    def predict(self, load: Load) -> Qos:
        return Qos(0.02, delay_mean=0.02)


def ranks() -> bool:
    """Whether `compare qos` gives one order over ten seeds and two lengths."""
    above, leads = set[tuple[str, str]](), True
    chosen = [*qos_predictors(None).values(), _Constant()]
    for seed, duration in product(range(1, 11), (60, 300)):
        answer = scenarios.compare_qos(
            scenarios.load(_MISSION, {"seed": seed, "duration": duration}), chosen
        ).answer
        found = {
            label: one["rank"]
            for label, one in {**answer["predictors"], "baseline": answer["baseline"]}.items()
        }
        print(seed, duration, found, flush=True)
        above |= {(one, other) for one, other in product(found, found) if found[one] < found[other]}
        leads &= all(found["auto"] < found[label] for label in ("mm1k", "constant", "baseline"))
    print("In opposite orders:", opposite := sorted(pair for pair in above if pair[::-1] in above))
    return leads and not opposite


def omnet() -> bool:
    """The congested WFQ networks are scored against our own simulation, as OMNeT++ is no oracle there."""
    mapes = defaultdict(list)
    for kind in ("fifo", "wfq"):
        for number, sample in enumerate(omnet_networks(kind), 1):
            scenario, congested = scenarios.load(omnet_scenario(sample)), kind == "wfq" and number > 4
            began, said = time.process_time(), scenarios.guess(scenario)
            took, truths = time.process_time() - began, [flow["delay_mean"] for flow in sample["flows"]]
            if congested:
                truths = [
                    flow["delay_mean"]["mean"] for flow in scenarios.run(scenario).answer["flows"].values()
                ]
            errors = np.array([flow["delay_mean"] for flow in said.values()]) / np.array(truths, float) - 1
            mapes[kind + ", congested" * congested].append(mape := np.nanmean(abs(errors)))
            print(
                f"{kind} {number}: {len(said)} flows in {took:.2f} s, MAPE {mape:.1%}, bias {np.nanmean(errors):+.1%}"
            )
    print({group: f"{np.mean(values):.2%}" for group, values in mapes.items()})
    return all(
        np.mean(values) < most for values, most in zip(mapes.values(), (0.015, 0.04, 0.1), strict=True)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) < 3:
        sys.exit(not (ranks if sys.argv[1:] == ["ranks"] else omnet)())
    Path(sys.argv[2]).mkdir(parents=True, exist_ok=True)
    sys.exit(not {"random": random, "calibrate": calibrate}[sys.argv[1]](Path(sys.argv[2])))
