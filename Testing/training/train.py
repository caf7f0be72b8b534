"""Train the network of `auto` in one run, and write its weights with what they were made from.

    DTREG_DATA=FOLDER python Testing/training/train.py

Needs the extra `train`. It is seeded, and keeps the last weights: no scan picks
a checkpoint. To judge a change, train with `--hold-out --out FILE` and run validate.py on the file.
"""

import argparse
import hashlib
import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import torch
from anatomy import HELD_OUT, SCANS, corrected_heads
from examples import examples
from losses import LOSSES, batch_loss, scales_of
from torch import nn
from twin import Muon, Network, symmetries

from DTRegularizationLib._auto import network
from DTRegularizationLib._numerics.threads import parallel_map

SEED, GROUPS, STEPS = 0, 200, 32_000
CROPS, RATE, WARM_UP = 3, 4e-3, 100
LESION_RAMP = (0.5, 0.9), (0.15, 1)  # shares of the steps, and of the weight


def train(pool, steps, seed):
    torch.set_num_threads(1)  # The order of sums, and so the weights, would depend on the number.
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    model, random, turns = Network(), np.random.default_rng(seed), list(symmetries())
    pool = [(example, scales_of(example)) for example in pool]
    hidden = {
        n: p
        for n, p in model.named_parameters()
        if p.ndim == 2 and not n.startswith(("out", "cone."))
    }
    others = [p for n, p in model.named_parameters() if n not in hidden]
    optimizers = [
        Muon(hidden.values(), RATE),
        torch.optim.AdamW(others, RATE / 2, betas=(0.9, 0.99), weight_decay=0),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(
            each, lambda step: min((step + 1) / WARM_UP, 1 - step / steps)
        )
        for each in optimizers
    ]
    recent, began = [], time.perf_counter()
    for step in range(1, steps + 1):
        chosen = [pool[n] for n in random.integers(len(pool), size=CROPS)]
        losses = batch_loss(model, chosen, random, turns)
        model.zero_grad()
        # Lesions are few, so their gradient is noisy. They gain weight as the steps get smaller.
        weights = LOSSES | {"lesion": LOSSES["lesion"] * np.interp(step / steps, *LESION_RAMP)}
        sum(weights[name] * loss for name, loss in losses.items()).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        for each in *optimizers, *schedules:
            each.step()
        recent.append([float(loss.detach()) for loss in losses.values()])
        if step % 500 == 0:
            means = (f"{n} {m:.3g}" for n, m in zip(losses, np.mean(recent, 0), strict=True))
            print(f"{step} {time.perf_counter() - began:.0f} s:", *means, flush=True)
            recent = []
    return model


def provenance(data, names):
    """The commit, the packages and the files that a run starts from."""

    def git(*words):
        return subprocess.check_output(["git", *words], cwd=Path(__file__).parent, text=True)

    files = [f"{name}{suffix}" for name in names for suffix in (".nii.gz", ".bval", ".bvec")]
    return {
        "commit": git("rev-parse", "HEAD").strip(),
        "uncommitted_changes": bool(git("status", "--porcelain")),
        "torch": torch.__version__,
        "numpy": np.__version__,
        "sha256": {name: hashlib.sha256((data / name).read_bytes()).hexdigest() for name in files},
    }


def save(model, path, record):
    weights = {name: each.numpy().astype(np.float16) for name, each in model.state_dict().items()}
    np.savez_compressed(
        path, format_version=network.FORMAT_VERSION, provenance=json.dumps(record), **weights
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=network.WEIGHTS)
    parser.add_argument("--hold-out", action="store_true", help="leave out validate.py's heads")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--groups", type=int, default=GROUPS, help="of examples, four each")
    parser.add_argument("--steps", type=int, default=STEPS)
    asked, data = parser.parse_args(), Path(os.environ["DTREG_DATA"])
    names = [name for name in SCANS if not (asked.hold_out and name in HELD_OUT)]
    record = {"seed": asked.seed, "groups": asked.groups, "steps": asked.steps}
    record |= provenance(data, names)
    heads = list(corrected_heads(data, names))
    groups = parallel_map(lambda n: examples(heads, [asked.seed, n]), range(asked.groups))
    model = train([each for group in groups for each in group], asked.steps, asked.seed)
    save(model, asked.out, record)


if __name__ == "__main__":
    main()
