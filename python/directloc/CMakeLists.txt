# The build tree holds an importable package: links to the sources, beside the extensions.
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
function(add_extension name)
    pybind11_add_module(${name} NO_EXTRAS ${ARGN})
    target_link_libraries(${name} PRIVATE gnuradio-directloc)
    # Glue gains nothing from optimisation, which doubles its compile time.
    target_compile_options(${name} PRIVATE -O1)
    set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package}
        INSTALL_RPATH "$ORIGIN/${to_library}" INSTALL_RPATH_USE_LINK_PATH ON)
    install(TARGETS ${name} LIBRARY DESTINATION ${package_destination})
endfunction()

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
list(FILTER bindings EXCLUDE REGEX "/channels.cc$")
add_extension(directloc_python ${bindings})
add_extension(channel_python bindings/channels.cc)
