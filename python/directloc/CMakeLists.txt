# The build tree holds an importable package: links to the sources, beside the extension.
set(package ${PROJECT_BINARY_DIR}/python/gnuradio/directloc)
file(MAKE_DIRECTORY ${package})
file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.py)
foreach(entry IN LISTS modules ITEMS blocks cli estimation formats model network views)
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${package}/${entry} SYMBOLIC)
endforeach()

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
list(FILTER bindings EXCLUDE REGEX "/channels.cc$")
pybind11_add_module(directloc_python NO_EXTRAS ${bindings})
target_link_libraries(directloc_python PRIVATE gnuradio-directloc)
# Glue gains nothing from optimisation, which doubles its compile time.
target_compile_options(directloc_python PRIVATE -O1)
set_target_properties(directloc_python PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package})

pybind11_add_module(channel_python NO_EXTRAS bindings/channels.cc)
target_link_libraries(channel_python PRIVATE gnuradio-directloc)
target_compile_options(channel_python PRIVATE -O1)
set_target_properties(channel_python PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package})
