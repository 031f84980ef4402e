"""Fuzzes Fairlane's pipeline on the embedded switch. scripts/sanitize-switch runs it under sanitizers."""

import argparse
import contextlib
import itertools
import time
from random import Random

from fairlane_lab.experiments.switches import drivers
from fairlane_lab.experiments.switches.random_frames import Frames
from fairlane_lab.experiments.switches.random_rules import Rules
from fairlane_lab.experiments.switches.workload import pipeline_config
from fairlane_switch.device import Device
from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.names import commit

_ROUNDS = 200
_MODELS_IN_A_ROUND = 10


def fuzz(seed: int, rounds: int = _ROUNDS, *, large: bool = False) -> int:
    """One device's life of damaged frames and changing rules. Returns how many frames it took."""
    config, random = pipeline_config(large=large), Random(seed)
    frames, rules = (
        Frames(random, config.p4info),
        Rules(random, config.p4info, timeless=False),
    )
    with contextlib.closing(Device(seed=seed)) as device:
        device.set_pipeline(commit(config))
        for count in range(rounds):
            with contextlib.suppress(RpcError):
                device.write(rules.changes(8) if count else rules.first())
            drivers.offer_damaged(device, [frames.draw() for _ in range(_MODELS_IN_A_ROUND)])
            device.poll()
    return rounds * _MODELS_IN_A_ROUND * drivers.BATCH


def _main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    deadline, total = time.monotonic() + parser.parse_args().seconds, 0
    for seed in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count()):
        total += fuzz(seed, large=seed % 4 == 3)  # only the large build prefetches
    print(f"{total:,} fuzzed frames in {time.process_time():.0f} s of processor time, with no fault")


if __name__ == "__main__":
    _main()
