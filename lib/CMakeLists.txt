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
set_source_files_properties(estimation/scan_kernels.cc
    PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)

# A stand-in for the library, whose kernels run under the address and undefined-behaviour sanitizers.
# .ci/sanitizers builds it. The kernels are the code that walks raw pointers: what is written for
# Highway, and the filters and accumulators that hand it their buffers. All else is the library's
# own objects, which saves many minutes.
set(plain_objects $<TARGET_OBJECTS:gnuradio-directloc>)
foreach(source IN LISTS sources)
    file(RELATIVE_PATH name ${CMAKE_CURRENT_SOURCE_DIR} ${source})
    file(STRINGS ${source} uses_highway REGEX "include <hwy/")
    if(uses_highway OR (name MATCHES "^(channels/|covariance/|subbands/band_)"
            AND NOT name MATCHES "_impl.cc$"))
        list(APPEND kernel_sources ${source})
        set(plain_objects "$<FILTER:${plain_objects},EXCLUDE,/${name}>")
    endif()
endforeach()
add_library(sanitized SHARED EXCLUDE_FROM_ALL ${kernel_sources} ${plain_objects})
foreach(property CXX_VISIBILITY_PRESET COMPILE_OPTIONS INCLUDE_DIRECTORIES LINK_LIBRARIES)
    get_target_property(value gnuradio-directloc ${property})
    set_property(TARGET sanitized PROPERTY ${property} ${value})
endforeach()
set_target_properties(sanitized PROPERTIES
    OUTPUT_NAME gnuradio-directloc SOVERSION ${PROJECT_VERSION_MAJOR}
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/sanitized
    DEFINE_SYMBOL gnuradio_directloc_EXPORTS EXPORT_COMPILE_COMMANDS OFF)
set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
# The sanitizers' own code sets off GCC's warnings, which the library's build already checks.
target_compile_options(sanitized PRIVATE ${sanitizers} -O1 -g1 -w)
target_link_options(sanitized PRIVATE ${sanitizers})
# Under the address sanitizer Eigen would use another allocator than the plain objects do.
target_compile_definitions(sanitized PRIVATE EIGEN_MALLOC_ALREADY_ALIGNED=1)
# Each of Highway's targets compiles a kernel once more. Widths of 16, 8 and 1 floats are enough.
target_compile_definitions(sanitized PRIVATE "HWY_BROKEN_TARGETS=(HWY_SSE4|HWY_SSSE3)")
