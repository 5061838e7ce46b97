# The build was laid out for its own prefix and Python. A package must suit Debian's.
set(usr ${CPACK_TEMPORARY_DIRECTORY}/usr)
file(GLOB versioned ${usr}/lib/python3.*)
if(versioned)
    file(GLOB packages ${versioned}/*-packages)
    file(MAKE_DIRECTORY ${usr}/lib/python3)
    file(RENAME ${packages} ${usr}/lib/python3/dist-packages)
    file(REMOVE_RECURSE ${versioned})
endif()

file(READ ${usr}/bin/directloc command)
string(REGEX REPLACE "^#![^\n]*" "#!/usr/bin/python3" command "${command}")
file(WRITE ${usr}/bin/directloc "${command}")

file(RENAME ${usr}/share/doc/gr-directloc/LICENSE ${usr}/share/doc/gr-directloc/copyright)
