cmake_minimum_required(VERSION 3.18)
project(gr-directloc VERSION 1.0.0 LANGUAGES CXX C)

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
find_package(Threads REQUIRED)

add_compile_options(-Wall -Wextra $<$<BOOL:${DIRECTLOC_WERROR}>:-Werror>)

add_subdirectory(lib)
add_subdirectory(python/directloc)

enable_testing()
add_test(NAME pytest COMMAND ${PYTHON_EXECUTABLE} -m pytest WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
set_tests_properties(pytest PROPERTIES ENVIRONMENT
    "PYTHONPATH=${PROJECT_BINARY_DIR}/python;GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc")
