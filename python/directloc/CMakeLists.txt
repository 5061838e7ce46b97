# The build tree holds an importable package: links to the sources, beside the extension.
set(package ${PROJECT_BINARY_DIR}/python/gnuradio/directloc)
file(MAKE_DIRECTORY ${package})
file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.py */__init__.py)
list(TRANSFORM modules REPLACE "/__init__.py" "")
foreach(entry IN LISTS modules)
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${package}/${entry} SYMBOLIC)
endforeach()
# Without this, a copy installed beside GNU Radio would be imported in place of the build.
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/python/gnuradio/__init__.py CONTENT
    "from pkgutil import extend_path\n\n__path__ = extend_path(__path__, __name__)\n")

install(DIRECTORY ./ DESTINATION ${package_destination}
    PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE PATTERN CMakeLists.txt EXCLUDE)

installed_path_between(to_library ${package_destination} ${library_destination})
file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(directloc_python NO_EXTRAS ${bindings})
target_link_libraries(directloc_python PRIVATE gnuradio-directloc)
# Glue gains nothing from optimisation, which doubles its compile time.
target_compile_options(directloc_python PRIVATE -O1)
set_target_properties(directloc_python PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package}
    INSTALL_RPATH "$ORIGIN/${to_library}" INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS directloc_python LIBRARY DESTINATION ${package_destination})
