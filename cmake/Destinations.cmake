# Where things are installed. Each finds the others by a relative path, so the prefix can change.
function(installed_path_between result from to)
    cmake_path(ABSOLUTE_PATH from BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX})
    cmake_path(ABSOLUTE_PATH to BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH path ${from} ${to})
    set(${result} "${path}" PARENT_SCOPE)
endfunction()

if(SKBUILD)
    set(package_destination gnuradio/directloc)
    set(library_destination ${package_destination})
    set(command_destination ${SKBUILD_SCRIPTS_DIR})
    set(share_destination ${SKBUILD_DATA_DIR}/share)
    return()
endif()

if(NOT GR_PYTHON_DIR)
    execute_process(
        COMMAND ${DIRECTLOC_PYTHON} ${CMAKE_CURRENT_LIST_DIR}/python_folder.py ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
endif()
set(package_destination ${GR_PYTHON_DIR}/gnuradio/directloc)
set(library_destination ${CMAKE_INSTALL_LIBDIR})
set(command_destination ${CMAKE_INSTALL_BINDIR})
set(share_destination ${CMAKE_INSTALL_DATADIR})
