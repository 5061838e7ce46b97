if(SKBUILD)
    # pip puts its own interpreter in the first line, and that interpreter finds the package.
    set(interpreter python)
    set(to_packages "")
else()
    set(interpreter ${DIRECTLOC_PYTHON})
    installed_path_between(to_packages ${command_destination} ${GR_PYTHON_DIR})
endif()
configure_file(directloc.in directloc @ONLY)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/directloc DESTINATION ${command_destination})

if(NOT SKBUILD)
    install(CODE "set(command \"${command_destination}/directloc\")"
        CODE "set(package \"${package_destination}\")"
        CODE "set(python \"${DIRECTLOC_PYTHON}\")"
        CODE [[
        if(NOT DEFINED ENV{DESTDIR} AND NOT CMAKE_INSTALL_PREFIX MATCHES _CPack_Packages)
            get_filename_component(command ${command} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
            get_filename_component(package ${package} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
            # Compile now: users cannot cache byte code in root's prefix, so each start would be slow.
            execute_process(COMMAND ${python} -m compileall -q ${package})
            execute_process(COMMAND ${command} doctor)
        endif()
    ]])
endif()
