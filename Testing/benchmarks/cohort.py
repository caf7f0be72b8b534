"""How long a call takes to gather the tables and page of 1,000 scans whose results stand.

    DTREG_DATA=FOLDER python Testing/benchmarks/cohort.py EMPTY_FOLDER

One public head is processed, with 48 tracts and two bundles. The others are hard links to its
files, which the call still reads and hashes for each.
"""

import os
import subprocess
import sys
from pathlib import Path

from timing import data_folder, seconds

SCANS = 1000

data = data_folder()
os.chdir(sys.argv[1])
Path("bundles.txt").write_text("[a]\nseeds = 16\ninclude = 26\n[b]\nseeds = 3\ninclude = 23, 24\n")
scan = Path("study/sub-0000/dwi/sub-0000_dwi.nrrd")
scan.parent.mkdir(parents=True)
scan.write_bytes((data / "prisma/ortho.nrrd").read_bytes())
rows = (f"sub-{n:04}\t{'ab'[n % 2]}\n" for n in range(SCANS))
Path("study/participants.tsv").write_text("participant_id\tgroup\n" + "".join(rows))
command = [sys.executable, "-m", "DTRegularizationLib", "batch", "study", "out"]
for flag, name in ("template", "ICBM-FA-2mm"), ("regions", "ICBM-labels-1mm"):
    command += [f"--{flag}", data / f"jhu-atlas/JHU-{name}.nii.gz"]
command += ["--names", data / "jhu-atlas/JHU_label.txt", "--bundles", "bundles.txt"]
subprocess.run(command, check=True)
for file in [scan, *Path("out/sub-0000/dwi").iterdir()]:
    for name in (f"sub-{n:04}" for n in range(1, SCANS)):
        copy = Path(str(file).replace("sub-0000", name))
        copy.parent.mkdir(parents=True, exist_ok=True)
        if file.suffix == ".json":
            copy.write_text(file.read_text().replace("sub-0000", name))
        else:
            copy.hardlink_to(file)
for inputs, what in (("study", "checking every scan"), (scan, "given one scan")):
    command[4] = inputs
    taken = seconds(lambda: subprocess.run(command, check=True, capture_output=True), 1, False)
    print(f"{SCANS} scans, {what}: {taken:.1f} s")
