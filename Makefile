# Builds and installs the libraries, headers and command on Linux:  make && make install PREFIX=dir
# Cargo does the building; docs/install.md lists what is installed. MPI=1 adds the library for MPI (docs/mpi.md).
# CMakeLists.txt does the same on macOS and Windows.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
CARGO ?= cargo
MPICC ?= mpicc
OBJCOPY ?= objcopy
CARGO_TARGET_DIR ?= target
# Only `make header` needs Python, with pycparser. `bash .ci/run tools` installs both in this place.
PYTHON ?= $(firstword $(wildcard $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/slowmode-ci/bin/python) python3)

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
MAJOR := $(firstword $(subst ., ,$(VERSION)))
SONAME := libslowmode.so.$(MAJOR)
BUILD := $(CARGO_TARGET_DIR)$(addprefix /,$(CARGO_BUILD_TARGET))/release
SHARED := $(BUILD)/libslowmode.so.$(VERSION)
MPI_SONAME := libslowmode_mpi.so.$(MAJOR)
MPI_SHARED := $(BUILD)/libslowmode_mpi.so.$(VERSION)
MPI_INCLUDES := $(wildcard include/slowmode_mpi*)
INCLUDES := $(filter-out $(MPI_INCLUDES),$(wildcard include/slowmode* bindings/fortran/slowmode*.f90 bindings/fortran/slowmode*.inc))
# What Rust's standard library needs.
SYSTEM_LIBS := -lpthread -ldl -lm

# A relative folder is taken from here, also under DESTDIR.
absolute = $(if $(filter /%,$(firstword $(1))),$(1),$(CURDIR)/$(1))
bin = $(DESTDIR)$(call absolute,$(BINDIR))
lib = $(DESTDIR)$(call absolute,$(LIBDIR))
inc = $(DESTDIR)$(call absolute,$(INCLUDEDIR))
fill = sed -e 's|@VERSION@|$(VERSION)|' -e 's|@MAJOR@|$(MAJOR)|' -e 's|@SYSTEM_LIBS@|$(SYSTEM_LIBS)|' \
	-e 's|@SHARED@|$(notdir $(SHARED))|' -e 's|@SONAME@|$(SONAME)|' -e 's|@STATIC@|libslowmode.a|' -e 's|@IMPORT@||' \
	-e 's|@MPI_SHARED@|$(notdir $(MPI_SHARED))|' -e 's|@MPI_SONAME@|$(MPI_SONAME)|' \
	-e "s|@PREFIX_FROM_LIBDIR@|$$(realpath -sm --relative-to="$(lib)" "$(DESTDIR)$(call absolute,$(PREFIX))")|" \
	-e "s|@INCLUDEDIR_FROM_LIBDIR@|$$(realpath -sm --relative-to="$(lib)" "$(inc)")|" \
	packaging/$(1).in >"$(2)/$(1)" && chmod 644 "$(2)/$(1)"

.PHONY: all install uninstall header
all: $(SHARED) $(if $(filter 1,$(MPI)),$(MPI_SHARED))

# Cargo's own shared library has no soname, so that programs can link to it where it lies. The installed one
# is linked from the static library, with its own unwinder for the reason in build.rs.
# Its debug information goes into a file beside it, where debuggers and profilers look.
# The file dependencies let `sudo make install` run without cargo.
$(SHARED): Cargo.toml Cargo.lock packaging/exports.map $(shell find src -name '*.rs')
	@[ "$$(uname)" != Darwin ] || { echo "On macOS, run: cmake -B build && cmake --build build && cmake --install build" >&2; exit 1; }
	$(CARGO) build --release --locked --target-dir "$(CARGO_TARGET_DIR)"
	$(CC) $(LDFLAGS) -shared -static-libgcc -o "$@" -Wl,-soname,$(SONAME),--version-script=packaging/exports.map \
		-Wl,--gc-sections,-z,defs,-z,relro,-z,now,-z,noexecstack \
		-Wl,--whole-archive "$(BUILD)/libslowmode.a" -Wl,--no-whole-archive $(SYSTEM_LIBS)
	$(OBJCOPY) --only-keep-debug --compress-debug-sections "$@" "$@.debug"
	$(OBJCOPY) --strip-debug --add-gnu-debuglink="$@.debug" "$@"

# It holds only the transport, and finds the core beside it.
$(MPI_SHARED): $(SHARED) $(wildcard bindings/mpi/*.[ch]) include/slowmode_mpi.h
	$(MPICC) -std=c11 -O2 -Wall -Wextra $(CFLAGS) $(LDFLAGS) -fPIC -shared -pthread -Iinclude -o "$@" $(filter %.c,$^) "$(SHARED)" \
		-Wl,-soname,$(MPI_SONAME),-rpath,'$$ORIGIN',-z,defs,-z,relro,-z,now,-z,nodelete

install: all
	install -d "$(bin)" "$(inc)" "$(lib)/pkgconfig" "$(lib)/cmake/slowmode"
	$(OBJCOPY) --strip-debug "$(BUILD)/slowmode" "$(bin)/slowmode"
	install -m 644 $(INCLUDES) "$(inc)"
	$(OBJCOPY) --strip-debug "$(BUILD)/libslowmode.a" "$(lib)/libslowmode.a"
	chmod 755 "$(bin)/slowmode" && chmod 644 "$(lib)/libslowmode.a"
	install -m 755 "$(SHARED)" "$(lib)"
	install -m 644 "$(SHARED).debug" "$(lib)"
	ln -sf libslowmode.so.$(VERSION) "$(lib)/$(SONAME)"
	ln -sf $(SONAME) "$(lib)/libslowmode.so"
	$(call fill,slowmode.pc,$(lib)/pkgconfig)
	$(call fill,slowmode-config.cmake,$(lib)/cmake/slowmode)
	$(call fill,slowmode-config-version.cmake,$(lib)/cmake/slowmode)
ifeq ($(MPI),1)
	install -m 644 $(MPI_INCLUDES) "$(inc)"
	install -m 755 "$(MPI_SHARED)" "$(lib)"
	ln -sf libslowmode_mpi.so.$(VERSION) "$(lib)/$(MPI_SONAME)"
	ln -sf $(MPI_SONAME) "$(lib)/libslowmode_mpi.so"
	$(call fill,slowmode-mpi.pc,$(lib)/pkgconfig)
endif

uninstall:
	rm -f "$(bin)/slowmode" $(foreach file,$(notdir $(INCLUDES) $(MPI_INCLUDES)),"$(inc)/$(file)") \
		"$(lib)/libslowmode.a" "$(lib)/libslowmode.so" "$(lib)/$(SONAME)" "$(lib)/libslowmode.so.$(VERSION)" \
		"$(lib)/libslowmode.so.$(VERSION).debug" "$(lib)/pkgconfig/slowmode.pc" "$(lib)/pkgconfig/slowmode-mpi.pc" \
		"$(lib)/libslowmode_mpi.so" "$(lib)/$(MPI_SONAME)" "$(lib)/libslowmode_mpi.so.$(VERSION)" \
		"$(lib)/cmake/slowmode/slowmode-config.cmake" "$(lib)/cmake/slowmode/slowmode-config-version.cmake"

# Regenerates the header from src/ffi, and then the bindings' declarations from the header.
header:
	SLOWMODE_WRITE_HEADER=1 $(CARGO) test --test c_header
	$(PYTHON) bindings/generate.py
