# Sets DIRECTLOC_PYTHON, and points find_package at the GNU Radio that it imports.

# The first python3 on PATH is often pyenv's or conda's, which cannot import GNU Radio.
string(REPLACE ":" ";" candidates "$ENV{PATH}:/usr/bin")
list(TRANSFORM candidates APPEND /python3)
if(PYTHON_EXECUTABLE)
    set(candidates ${PYTHON_EXECUTABLE})
endif()
# pip hides the system's packages from a build through PYTHONPATH, which -E ignores.
foreach(python IN LISTS candidates)
    foreach(flag -B -E)
        if(NOT DIRECTLOC_PYTHON)
            execute_process(COMMAND ${python} ${flag} -c "from gnuradio import gr; print(gr.prefix())"
                RESULT_VARIABLE status OUTPUT_VARIABLE gnuradio_prefix
                OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
            if(status EQUAL 0)
                set(DIRECTLOC_PYTHON ${python})
            endif()
        endif()
    endforeach()
endforeach()
if(NOT DIRECTLOC_PYTHON)
    message(FATAL_ERROR "None of these imports gnuradio: ${candidates}. Install GNU Radio 3.10, "
        "or name its interpreter with -DPYTHON_EXECUTABLE=...")
endif()
# GNU Radio's own CMake files overwrite this variable, so it is not used below.
set(PYTHON_EXECUTABLE ${DIRECTLOC_PYTHON} CACHE FILEPATH "The Python that imports gnuradio")

# Any pybind11 but GNU Radio's, such as pip's or conda's, makes a module that cannot be imported.
list(PREPEND CMAKE_PREFIX_PATH ${gnuradio_prefix})
