# Builds and installs slowmode on Linux, macOS and Windows, by itself or as a part of another project. Cargo compiles the
# static library, and CMake links the shared library from it. docs/install.md describes the options and the targets.
cmake_minimum_required(VERSION 3.21)
file(STRINGS Cargo.toml version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9.]+" version "${version}")
project(slowmode VERSION ${version} LANGUAGES C)

option(SLOWMODE_COMMAND "Build the command" ${PROJECT_IS_TOP_LEVEL})
option(SLOWMODE_INSTALL "Install the libraries and headers" ${PROJECT_IS_TOP_LEVEL})
option(SLOWMODE_MPI "Build the library for MPI" OFF)
set(SLOWMODE_RUST_TARGET "$ENV{CARGO_BUILD_TARGET}" CACHE STRING "Cargo's target, if it is not the default")
set(SLOWMODE_CARGO_DIR "$ENV{CARGO_TARGET_DIR}" CACHE PATH "Where Cargo builds, if not in the build folder")
find_program(SLOWMODE_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin" "$ENV{USERPROFILE}/.cargo/bin")
if(NOT SLOWMODE_CARGO)
  message(FATAL_ERROR "Building slowmode needs Rust. Install it so that cargo is on PATH, or set SLOWMODE_CARGO.")
endif()

# A static library of Rust suits only the linker of its own kind. Rust's default on Windows is Microsoft's.
set(target "${SLOWMODE_RUST_TARGET}")
if(MINGW AND NOT target)
  set(target x86_64-pc-windows-gnu)
endif()
set(cargo_dir "${SLOWMODE_CARGO_DIR}")
if(NOT cargo_dir)
  set(cargo_dir "${PROJECT_BINARY_DIR}/cargo")
endif()
cmake_path(ABSOLUTE_PATH cargo_dir BASE_DIRECTORY "${PROJECT_BINARY_DIR}")
cmake_path(APPEND cargo_dir ${target} release OUTPUT_VARIABLE built)
set(archive "${built}/${CMAKE_STATIC_LIBRARY_PREFIX}slowmode${CMAKE_STATIC_LIBRARY_SUFFIX}")
set(command "${built}/slowmode${CMAKE_EXECUTABLE_SUFFIX}")

# What Rust's standard library needs.
if(WIN32)
  set(system_libraries kernel32 ntdll userenv ws2_32 dbghelp)
elseif(APPLE)
  set(system_libraries "")
else()
  set(system_libraries pthread ${CMAKE_DL_LIBS} m)
endif()

# Cargo knows best what is out of date, so it runs in every build.
add_custom_target(slowmode_cargo ALL
  COMMAND "${SLOWMODE_CARGO}" build --release --locked --target-dir "${cargo_dir}" "$<$<BOOL:${target}>:--target;${target}>"
    "$<$<NOT:$<BOOL:${SLOWMODE_COMMAND}>>:--lib;--no-default-features>"
  BYPRODUCTS "${archive}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  COMMAND_EXPAND_LISTS USES_TERMINAL VERBATIM)

add_library(slowmode::slowmode_static STATIC IMPORTED GLOBAL)
set_target_properties(slowmode::slowmode_static PROPERTIES
  IMPORTED_LOCATION "${archive}"
  INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_SOURCE_DIR}/include"
  INTERFACE_LINK_LIBRARIES "${system_libraries}")
add_dependencies(slowmode::slowmode_static slowmode_cargo)
set(slowmode_FORTRAN_SOURCE "${PROJECT_SOURCE_DIR}/bindings/fortran/slowmode.f90" CACHE INTERNAL "")

# The shared library has no code of its own, and exports the calls of the header and nothing else.
file(CONFIGURE OUTPUT empty.c CONTENT "typedef int slowmode_has_no_c_code;\n")
add_library(slowmode SHARED "${PROJECT_BINARY_DIR}/empty.c")
add_library(slowmode::slowmode ALIAS slowmode)
target_include_directories(slowmode INTERFACE "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(slowmode PRIVATE slowmode::slowmode_static)
set_target_properties(slowmode PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR} MACOSX_RPATH ON)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS packaging/symbols.txt Cargo.toml)
file(STRINGS packaging/symbols.txt symbols)
if(WIN32)
  list(JOIN symbols "\n" exports)
  file(CONFIGURE OUTPUT slowmode.def CONTENT "EXPORTS\n${exports}\n")
  target_sources(slowmode PRIVATE "${PROJECT_BINARY_DIR}/slowmode.def")
  set_target_properties(slowmode PROPERTIES PREFIX "")
  target_link_options(slowmode PRIVATE "$<$<BOOL:${MINGW}>:-static-libgcc;LINKER:--gc-sections,--strip-debug>")
elseif(APPLE)
  list(JOIN symbols "\n_" exports)
  file(CONFIGURE OUTPUT exports.txt CONTENT "_${exports}\n")
  target_link_options(slowmode PRIVATE "LINKER:-dead_strip,-exported_symbols_list,${PROJECT_BINARY_DIR}/exports.txt")
  list(TRANSFORM symbols PREPEND "LINKER:-u,_" OUTPUT_VARIABLE roots)
  target_link_options(slowmode PRIVATE ${roots})
else()
  # It gets its own unwinder, for the reason in build.rs.
  list(TRANSFORM symbols PREPEND "LINKER:--undefined=" OUTPUT_VARIABLE roots)
  target_link_options(slowmode PRIVATE ${roots} -static-libgcc "LINKER:--version-script=${PROJECT_SOURCE_DIR}/packaging/exports.map"
    "LINKER:--gc-sections,--strip-debug,-z,defs,-z,relro,-z,now,-z,noexecstack")
endif()

if(SLOWMODE_MPI)
  if(WIN32)
    message(FATAL_ERROR "The library for MPI needs POSIX threads, and does not build on Windows. Turn SLOWMODE_MPI off.")
  endif()
  find_package(MPI REQUIRED COMPONENTS C)
  find_package(Threads REQUIRED)
  add_library(slowmode_mpi SHARED bindings/mpi/entry.c bindings/mpi/transport.c)
  add_library(slowmode::mpi ALIAS slowmode_mpi)
  target_link_libraries(slowmode_mpi PUBLIC slowmode MPI::MPI_C PRIVATE Threads::Threads)
  # MPI keeps a callback into this library, so the loader must not unload it.
  target_link_options(slowmode_mpi PRIVATE "$<$<NOT:$<BOOL:${APPLE}>>:LINKER:-z,nodelete>")
  set_target_properties(slowmode_mpi PROPERTIES C_STANDARD 11 VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
    INSTALL_RPATH "$<IF:$<BOOL:${APPLE}>,@loader_path,$ORIGIN>" INSTALL_RPATH_USE_LINK_PATH ON)
endif()

if(SLOWMODE_INSTALL)
  include(packaging/install.cmake)
endif()
