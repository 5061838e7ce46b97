cmake_minimum_required(VERSION 3.22)
file(STRINGS python/directloc/__init__.py version REGEX "^__version__")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(gr-directloc VERSION ${version} LANGUAGES CXX C
    DESCRIPTION "Locate radio transmitters with several antenna arrays, in GNU Radio")

option(DIRECTLOC_WERROR "Treat compiler warnings as errors" OFF)
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

include(GNUInstallDirs)
include(cmake/GnuradioPython.cmake)
find_package(Gnuradio 3.10 REQUIRED COMPONENTS fft filter)
find_package(pybind11 CONFIG REQUIRED)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(hwy 1.0 REQUIRED)
find_package(FFTW3f REQUIRED) # by GNU Radio's own module
find_package(Threads REQUIRED)
include(cmake/Destinations.cmake)

add_compile_options(-Wall -Wextra $<$<BOOL:${DIRECTLOC_WERROR}>:-Werror>)

add_subdirectory(lib)
add_subdirectory(python/directloc)

install(DIRECTORY grc/ DESTINATION ${share_destination}/gnuradio/grc/blocks
    FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION ${share_destination}/gnuradio/examples/directloc OPTIONAL
    PATTERN "*.py" EXCLUDE PATTERN __pycache__ EXCLUDE PATTERN keys EXCLUDE PATTERN "*.secret" EXCLUDE)
install(DIRECTORY docs DESTINATION ${share_destination}/doc/${PROJECT_NAME} OPTIONAL)
install(FILES README.md LICENSE DESTINATION ${share_destination}/doc/${PROJECT_NAME} OPTIONAL)
if(NOT SKBUILD)
    # systemd looks in lib, whatever the libraries' folder is called.
    install(DIRECTORY systemd/ DESTINATION lib/systemd/system FILES_MATCHING PATTERN "*.service")
    install(FILES systemd/gr-directloc.conf DESTINATION lib/sysusers.d)
endif()

# Last, since it ends by checking what was installed.
add_subdirectory(apps)

if(NOT SKBUILD)
    include(cmake/DebianPackage.cmake)
endif()

enable_testing()
add_test(NAME pytest COMMAND ${DIRECTLOC_PYTHON} -m pytest WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
set_tests_properties(pytest PROPERTIES TIMEOUT 3600 ENVIRONMENT_MODIFICATION
    "PYTHONPATH=path_list_prepend:${PROJECT_BINARY_DIR}/python;GRC_BLOCKS_PATH=set:${PROJECT_SOURCE_DIR}/grc")
