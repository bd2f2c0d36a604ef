"""`make bench`: oicr-jax against PyTorch on this machine. docs/reference/performance.md gives the method."""

import argparse
import os
import statistics
import subprocess
import sys
import time

from benchmarks.contest import Result, contest
from benchmarks.workload import Workload

_STEPS = 3


def pooling(workload: Workload, scales: tuple[int, ...] = (480, 688, 1200), tuned: bool = True) -> None:
    for scale in scales:
        ours, theirs = _against_pytorch("pooling", 6, workload, scale, tuned=tuned)
        for first, title in enumerate(("forward", "with backward")):
            title = f"roi_pool at {scale}, {title}{'' if tuned else ', in a plain program'}"
            _report(title, *(_median_turn(side, first) for side in (ours, theirs)))


def plain_pooling(workload: Workload) -> None:
    pooling(workload, (688,), tuned=False)


def training(workload: Workload) -> None:
    _report("training step", *_against_pytorch("training", _STEPS, workload, _STEPS))


def detection(workload: Workload) -> None:
    _report("ten-view detection", *_against_pytorch("detection", 1, workload))


def analysis(workload: Workload) -> None:
    from benchmarks import analysis

    analysis.padding(workload)
    analysis.memory(workload)


def pipeline(workload: Workload) -> None:
    (result,) = contest(["benchmarks.ours:pipeline"], 3, workload, 400)
    print(f"input pipeline: {400 / statistics.median(result.seconds):.0f} images a second")


def scoring(workload: Workload) -> None:
    if not (workload.devkit and workload.detections):
        print("scoring: skipped, as it needs --devkit and --detections")
        return
    command = ["evaluate", "--detections", workload.detections, "--data", workload.devkit, "--split", "test"]
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "oicr_jax", *command], check=True, capture_output=True)
    print(f"scoring VOC 2007 test, the whole command: {time.perf_counter() - start:.1f} s")


def growth(_: Workload) -> None:
    sizes = {"images": 200, "proposals": 300, "classes": 20}
    (base,) = contest(["benchmarks.ours:growth"], 1, *sizes.values())
    for name, size in sizes.items():
        (grown,) = contest(["benchmarks.ours:growth"], 1, *(sizes | {name: 10 * size}).values())
        time_ratio, memory_ratio = grown.seconds[0] / base.seconds[0], grown.peak_gb / base.peak_gb
        print(f"10 times the {name}: {time_ratio:.1f} times the time, {memory_ratio:.1f} times the memory")


def _against_pytorch(job: str, turns: int, *arguments: object, tuned: bool = True) -> list[Result]:
    return contest([f"benchmarks.ours:{job}", f"benchmarks.pytorch:{job}"], turns, *arguments, tuned=tuned)


def _median_turn(result: Result, first: int) -> Result:
    return result._replace(seconds=[statistics.median(result.seconds[first::2])])


def _report(title: str, ours: Result, theirs: Result) -> None:
    our_time, their_time = statistics.mean(ours.seconds), statistics.mean(theirs.seconds)
    print(
        f"{title}: {their_time / our_time:.2f}x PyTorch ({our_time:.3g} s against {their_time:.3g} s; peak "
        f"{ours.peak_gb:.2f} GB against {theirs.peak_gb:.2f} GB; compiled in {ours.compile_seconds:.0f} s)",
        flush=True,
    )


def main() -> None:
    sections = {
        f.__name__: f for f in (pooling, plain_pooling, training, detection, pipeline, scoring, growth, analysis)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--data", help="real images (default: generated scenes with random boxes)", default="")
    parser.add_argument("--proposals", default="")
    parser.add_argument("--devkit", default="", help="VOC 2007's annotations, for scoring and for the image sizes")
    parser.add_argument("--detections", default="", help="result files for VOC 2007 test, for scoring")
    parser.add_argument("--dtype", choices=("float32", "bfloat16"), default="float32")
    flags = parser.parse_args()
    workload = Workload(flags.data, flags.proposals, flags.dtype, flags.devkit, flags.detections)
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # a GPU is shared with PyTorch
    print(f"{workload.data or 'generated scenes with random boxes'}, {flags.dtype}, {os.cpu_count()} cores")
    for name in flags.only:
        sections[name](workload)


if __name__ == "__main__":
    main()
