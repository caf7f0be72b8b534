"""What an application that holds the data itself, as Slicer does, needs beyond the public names.

It is as private as the rest, and loads the numerics.
"""

from ._io import input_files, load_labels, load_run, output_files, write
from ._io.formats.nifti import in_template_space, sniff_nifti
from ._io.formats.polydata import from_polydata, to_polydata
from ._io.formats.transforms import transform_text
from ._io.frames import MATRIX, slicer_frame, tensors_from_world
from ._io.gradients.scans import make_scan
from ._io.gradients.tables import Table
from ._io.reading import OF_ONE_FILE, Reading
from ._io.segments import load_regions
from ._io.storage.atomic import refuse_clashes, staged
from ._io.tensors import make_tensors
from ._phantoms import distorted_session, head_phantom, mean_direction_error
from ._pipeline.job import Job as MainJob
from ._pipeline.provenance import as_json
from ._pipeline.stages import mask_volume
from ._progress import Progress, ProgressCallback
from ._report.motion import describe_correction, pose_table
from ._tasks.alignment import find_alignment, regions_of, regions_on_scan
from ._tasks.common import tissue_in, warn_of_signal
from ._tasks.retracking import Retracker
from ._volumes.grid import voxel_frame
from ._volumes.regions import Regions, unused
from ._volumes.resampling import resample

__all__ = [
    "MATRIX",
    "OF_ONE_FILE",
    "MainJob",
    "Progress",
    "ProgressCallback",
    "Reading",
    "Regions",
    "Retracker",
    "Table",
    "as_json",
    "describe_correction",
    "distorted_session",
    "find_alignment",
    "from_polydata",
    "head_phantom",
    "in_template_space",
    "input_files",
    "load_labels",
    "load_regions",
    "load_run",
    "make_scan",
    "make_tensors",
    "mask_volume",
    "mean_direction_error",
    "output_files",
    "pose_table",
    "refuse_clashes",
    "regions_of",
    "regions_on_scan",
    "resample",
    "slicer_frame",
    "sniff_nifti",
    "staged",
    "tensors_from_world",
    "tissue_in",
    "to_polydata",
    "transform_text",
    "unused",
    "voxel_frame",
    "warn_of_signal",
    "write",
]
