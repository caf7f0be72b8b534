"""What -h shows for each command: examples, and the flags that most users need."""

_MASK = {"--mask": "The voxels to use. By default the tissue is found."}
_TABLE = {
    "--bval": "The b-values, if they are not in NAME.bval.",
    "--bvec": "The b-vectors, if they are not in NAME.bvec.",
}
_SERIES = {"--series": "Which series to read from a DICOM folder."}
_STRENGTH = {"--strength": "How much to regularize. Default: 1; 0 changes nothing."}
_LAYOUT = {"--layout": "How a NIfTI input stores tensors, if it does not say."}
_FORMAT = {"--format": "nrrd (default) or nii.gz."}
_JOB = _FORMAT | {"--no-correct": "Do not correct motion and eddy currents."} | _STRENGTH
_TEMPLATE = {"--template": "An FA map in whose space the regions lie."}
_BUNDLES = {"--bundles": "A file of named bundles to track."}
_ATLAS = _TEMPLATE | {"--names": "The labels' names, if no table lies beside them."}
_UNWARP = {
    "--reverse": "A run of the opposite phase encoding, to unwarp with.",
    "--anatomy": "A T1 or T2 scan to put the results on.",
}
_MEASURED = {
    "--regions": "A label map or segmentation: a row for each region.",
    "--fibers": "A bundle: its means, and its profile at 100 points.",
}

SHORT_HELP: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    "demo": (("demo",), {}),
    "run": (
        ("dwi.nii.gz results", "dicom results --format nii.gz", "ap.nii pa.nii results"),
        _MASK
        | _UNWARP
        | _JOB
        | {"--uncertainty": "Also map how sure each direction is."}
        | _TABLE
        | _SERIES,
    ),
    "check": (("dwi.nii.gz",), _MASK | _TABLE | _SERIES),
    "correct": (
        ("dwi.nii.gz corrected.nii.gz", "run1.nii run2.nii joined.nrrd"),
        _MASK | _UNWARP | _TABLE | _SERIES,
    ),
    "fit": (
        ("dwi.nii.gz tensors.nrrd", "dwi.nii.gz plain.nii.gz --method wls"),
        _MASK
        | {"--method": "auto (default), wls for the plain fit, or another."}
        | _STRENGTH
        | {"--uncertainty": "Also write how sure each direction is."}
        | _TABLE,
    ),
    "regularize": (
        ("tensors.nrrd smooth.nrrd",),
        _MASK | {"--method": "auto (default), or a published flow."} | _STRENGTH | _LAYOUT,
    ),
    "maps": (
        ("tensors.nrrd maps --names fa,md,v1",),
        {"--names": "The maps to write. Default: all."} | _FORMAT | _MASK | _LAYOUT,
    ),
    "enhance": (("dwi.nii.gz enhanced", "tensors.nrrd enhanced"), _MASK | _STRENGTH | _LAYOUT),
    "track": (
        ("tensors.nrrd fibers.trx", "tensors.nrrd bundle.tck --include a.nii --include b.nii"),
        {
            "--seeds": "Start here, not in all white matter.",
            "--include": "Keep only fibers that touch each of its labels.",
            "--exclude": "Drop fibers that touch it.",
            "--min-fa": "Stop where FA falls below this.",
        }
        | _BUNDLES
        | _TEMPLATE
        | _MASK,
    ),
    "measure": (
        ("tensors.nrrd regions.csv --regions atlas.nii", "tensors.nrrd cst.csv --fibers cst.tck"),
        _MEASURED | _BUNDLES | _ATLAS | _MASK | _LAYOUT,
    ),
    "align": (
        ("tensors.nrrd labels.nii.gz --template fa.nii --regions atlas.nii",),
        {"--regions": "A label map, a segmentation or probability maps."} | _ATLAS | _LAYOUT,
    ),
    "texture": (
        ("tensors.nrrd texture.nrrd --color",),
        {"--color": "Colour the strokes by direction.", "--region": "Draw only here."} | _MASK,
    ),
    "convert": (
        ("dicom dwi.nii.gz", "fibers.vtp fibers.trk", "a.nrrd a.nii.gz --output-layout fsl"),
        {"--output-layout": "How to store tensors in NIfTI."}
        | _LAYOUT
        | _SERIES
        | {"--reference": "For fibers: a volume whose grid they should carry."},
    ),
    "batch": (
        ("study study/derivatives/dtreg", "patients controls results --measure"),
        _JOB
        | {
            "--join-runs": "Fit the runs of each session as one scan.",
            "--anatomy": "Put the results on this T1; auto finds BIDS's.",
            "--measure": "Gather one table of FA, MD, AD and RD.",
            "--regions": "Measure in these, such as labels/{subject}.nii.gz.",
            "--jobs": "How many scans at once.",
        }
        | _ATLAS
        | _BUNDLES,
    ),
}
