file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(gnuradio-directloc SHARED ${sources})
target_include_directories(gnuradio-directloc PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
target_link_libraries(gnuradio-directloc
    PUBLIC gnuradio::gnuradio-runtime gnuradio::gnuradio-filter Eigen3::Eigen
    PRIVATE gnuradio::gnuradio-fft fftw3f::fftw3f hwy::hwy Threads::Threads)
# Without the last flag every complex product calls a library routine that looks for infinities.
target_compile_options(gnuradio-directloc PRIVATE
    -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
set_target_properties(gnuradio-directloc PROPERTIES
    CXX_VISIBILITY_PRESET hidden INSTALL_RPATH_USE_LINK_PATH ON)

# A wheel cannot hold the links of a versioned library, and nobody compiles against one.
if(NOT SKBUILD)
    set_target_properties(gnuradio-directloc PROPERTIES
        VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
    install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE)
endif()
install(TARGETS gnuradio-directloc LIBRARY DESTINATION ${library_destination})
# Vectorised by hand already, and GCC 12 gets its one-lane fallback wrong when it tries too.
set_source_files_properties(estimation/scan_kernels.cc posterior/mixture_kernels.cc
    PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)
