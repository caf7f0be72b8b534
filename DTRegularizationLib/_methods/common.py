"""Options and citations that several methods share."""

from __future__ import annotations

from .declaration import Option

STRENGTH = Option(
    "strength",
    "float",
    1.0,
    "How much to regularize: 1 is the automatic choice, 0 changes nothing.",
    minimum=0,
    maximum=10,
)
NOISE = Option(
    "noise",
    "float",
    None,
    "Standard deviation of the scan's noise. Estimated from the scan if not given.",
    unit="signal units",
    minimum=0,
)
TENSOR_NOISE = Option(
    "tensor_noise",
    "float",
    None,
    "Standard deviation of the noise in a diagonal tensor component. Estimated if not given.",
    unit="mm²/s",
    minimum=0,
    maximum=0.01,
)
NOISE_MAP = Option(
    "noise_map",
    "map",
    None,
    "Standard deviation of the noise in each voxel: in signal units for a scan, else in mm²/s.",
)

COULON_2004 = (
    "Coulon O, Alexander DC, Arridge S. Diffusion tensor magnetic resonance image "
    "regularization. Medical Image Analysis 8(1):47–67, 2004."
)
CHEFDHOTEL_2002 = (
    "Chefd'hotel C, Tschumperlé D, Deriche R, Faugeras O. Constrained flows of matrix-valued "
    "functions: application to diffusion tensor regularization. ECCV 2002."
)
TSCHUMPERLE_2003 = (
    "Tschumperlé D, Deriche R. Variational frameworks for DT-MRI estimation, regularization "
    "and visualization. ICCV 2003."
)
CREUSEN_2011 = (
    "Creusen EJ, Duits R, Dela Haije TCJ. Numerical schemes for linear and non-linear "
    "enhancement of DW-MRI. SSVM 2011."
)
BASSER_1994 = (
    "Basser PJ, Mattiello J, LeBihan D. Estimation of the effective self-diffusion tensor from "
    "the NMR spin echo. Journal of Magnetic Resonance B 103:247–254, 1994."
)
