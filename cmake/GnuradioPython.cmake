# The first python3 on PATH is often pyenv's or conda's, which cannot import GNU Radio.
if(NOT PYTHON_EXECUTABLE)
    string(REPLACE ":" ";" folders "$ENV{PATH}:/usr/bin")
    foreach(folder IN LISTS folders)
        execute_process(COMMAND ${folder}/python3 -c "import gnuradio.gr"
            RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(failed EQUAL 0)
            set(PYTHON_EXECUTABLE ${folder}/python3 CACHE FILEPATH "The Python that imports gnuradio")
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No python3 on PATH imports gnuradio. Install GNU Radio 3.10, "
        "or name its interpreter with -DPYTHON_EXECUTABLE=...")
endif()
