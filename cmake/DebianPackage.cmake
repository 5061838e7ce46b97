# `cpack` in the build folder makes the .deb.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The gr-directloc contributors")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Blocks and a command that turn the samples of several antenna arrays into
transmitter positions, with error ellipses, in one step.")

# dpkg-shlibdeps adds the libraries, which ties the package to this release of GNU Radio.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
execute_process(
    COMMAND ${DIRECTLOC_PYTHON} -c "import sys; v = sys.version_info[1]; \
print(f'python3 (>= 3.{v}~), python3 (<< 3.{v + 1})', end='')"
    OUTPUT_VARIABLE this_python)
file(STRINGS ${CMAKE_CURRENT_LIST_DIR}/debian/depends packages REGEX "^[a-z]")
list(JOIN packages ", " packages)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "${this_python}, ${packages}")

set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${CMAKE_CURRENT_LIST_DIR}/debian/postinst ${CMAKE_CURRENT_LIST_DIR}/debian/prerm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
    GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/debian/Layout.cmake)
include(CPack)
