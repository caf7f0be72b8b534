file(GLOB_RECURSE package_scripts CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}"
  DTRegularizationSlicer/*.py)
slicerMacroBuildScriptedModule(
  NAME DTRegularization
  SCRIPTS DTRegularization.py ${package_scripts}
  WITH_GENERIC_TESTS
  )

SlicerMacroBuildScriptedCLI(NAME DTRegularizationCLI)

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT DTRegularization.py)
  slicer_add_python_unittest(
    SCRIPT "${CMAKE_CURRENT_SOURCE_DIR}/../Testing/slicer_side/application/at_the_desk.py")
endif()
