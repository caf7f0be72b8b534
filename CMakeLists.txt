cmake_minimum_required(VERSION 3.20...3.28 FATAL_ERROR)

project(DTRegularization)

# The Extension Wizard needs this to be set, even while there is no home page.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_CATEGORY "Diffusion")
set(EXTENSION_CONTRIBUTORS "The DTRegularization contributors")
set(EXTENSION_DESCRIPTION
  "Turns short, noisy diffusion MRI scans into clean tensors and fibers, with nothing to tune.")
set(EXTENSION_KEYWORDS "diffusion DTI DWI tensor denoising motion eddy tractography")
set(EXTENSION_DEPENDS "NA")
set(EXTENSION_RECOMMENDS "SlicerDMRI")
set(EXTENSION_LICENSE_FILE "${CMAKE_CURRENT_SOURCE_DIR}/LICENSE")
set(EXTENSION_README_FILE "${CMAKE_CURRENT_SOURCE_DIR}/README.md")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

# The library with its weights, the icons and the manual go beside the module. They are listed
# here, because the macro leaves a path that starts with ../ out of the install.
file(GLOB_RECURSE library_scripts CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}"
  DTRegularizationLib/*.py)
file(GLOB_RECURSE resources CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}"
  DTRegularizationLib/*.npz Resources/Icons/*.png docs/*.md docs/*.png)
slicerMacroBuildScriptedModule(
  NAME DTRegularizationLib
  SCRIPTS ${library_scripts}
  RESOURCES ${resources}
  )

add_subdirectory(DTRegularization)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
