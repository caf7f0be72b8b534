"""Write a scan as a scanner would: one DICOM file for each slice, with Siemens's diffusion tags."""

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

PATIENT, DATE = "Quimby^Zelda", "19870612"
_LPS = np.array([-1, -1, 1])


def write_series(
    folder, grid, signal, gradients=None, *, number=5, kind="ORIGINAL", study=1, edit=None
):
    """The files of (i, j, k, volumes), by (slice, volume). Without gradients it is anatomy.

    `edit(data, slice, volume)` changes a file's tags before it is written.
    """
    folder.mkdir(parents=True, exist_ok=True)
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    data.SOPClassUID, data.Modality, data.Manufacturer = MRImageStorage, "MR", "SIEMENS"
    data.PatientName, data.PatientID, data.PatientPosition = PATIENT, f"ID{study}", "HFS"
    data.StudyDate, data.StudyTime = DATE, f"1{study}0000"
    data.StudyInstanceUID = generate_uid(entropy_srcs=[str(study)])
    data.SeriesInstanceUID = generate_uid(entropy_srcs=[f"{study} {number} {kind}"])
    data.SeriesNumber = number
    data.SeriesDescription = data.ProtocolName = f"protocol{number}"
    data.ImageType = [kind, "PRIMARY", "DIFFUSION" if gradients else "M", "NONE"]
    data.MRAcquisitionType, data.RepetitionTime, data.EchoTime = "2D", 5000, 80
    data.InPlanePhaseEncodingDirection = "COL"
    data.Columns, data.Rows = grid.shape[:2]
    data.PixelSpacing = grid.spacing[[1, 0]].round(6).tolist()
    data.SliceThickness = round(grid.spacing[2], 6)
    data.ImageOrientationPatient = (grid.axes.T[:2] * _LPS).ravel().round(8).tolist()
    data.SamplesPerPixel, data.PhotometricInterpretation = 1, "MONOCHROME2"
    data.BitsAllocated, data.BitsStored, data.HighBit, data.PixelRepresentation = 16, 16, 15, 0
    private = data.private_block(0x0019, "SIEMENS MR HEADER", create=True)
    files = {}
    for volume, k in np.ndindex(signal.shape[3], grid.shape[2]):
        data.InstanceNumber, data.AcquisitionNumber = len(files) + 1, volume + 1
        data.SOPInstanceUID = f"{data.SeriesInstanceUID[:50].rstrip('.')}.{len(files) + 1}"
        data.ImagePositionPatient = (grid.to_world([0, 0, k]) * _LPS).round(6).tolist()
        if gradients:
            private.add_new(0x0C, "IS", round(gradients.bvals[volume]))
            private.add_new(0x0E, "FD", (gradients.directions[volume] * _LPS).tolist())
        data.PixelData = signal[:, :, k, volume].round().astype("<u2").tobytes("F")
        files[k, volume] = folder / f"{PATIENT}.{DATE}.{study}.{number}.{len(files):04d}.IMA"
        if edit:
            edit(data, k, volume)
        data.save_as(files[k, volume], enforce_file_format=True)
    return files


def as_maker(data, maker):
    """Move Siemens's diffusion tags to the standard's, which other makers use."""
    data.Manufacturer, data.ImageType = maker, ["ORIGINAL", "PRIMARY", "M_SE", "M", "SE"]
    data.DiffusionBValue = float(data.pop(0x0019100C).value)
    data.DiffusionGradientOrientation = list(data.pop(0x0019100E).value)
