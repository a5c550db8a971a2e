# Builds and installs the libraries, headers and command on Linux:  make && make install PREFIX=dir
# Cargo does the building; docs/c-interface.md lists what is installed.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
CARGO ?= cargo
OBJCOPY ?= objcopy
CARGO_TARGET_DIR ?= target

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
MAJOR := $(firstword $(subst ., ,$(VERSION)))
SONAME := libslowmode.so.$(MAJOR)
BUILD := $(CARGO_TARGET_DIR)/release
SHARED := $(BUILD)/libslowmode.so.$(VERSION)
INCLUDES := $(wildcard include/slowmode* bindings/fortran/slowmode*.f90 bindings/fortran/slowmode*.inc)
# What Rust's standard library needs.
SYSTEM_LIBS := -lpthread -ldl -lm

# A relative folder is taken from here, also under DESTDIR.
absolute = $(if $(filter /%,$(firstword $(1))),$(1),$(CURDIR)/$(1))
bin = $(DESTDIR)$(call absolute,$(BINDIR))
lib = $(DESTDIR)$(call absolute,$(LIBDIR))
inc = $(DESTDIR)$(call absolute,$(INCLUDEDIR))
fill = sed -e 's|@VERSION@|$(VERSION)|' -e 's|@MAJOR@|$(MAJOR)|' -e 's|@SYSTEM_LIBS@|$(SYSTEM_LIBS)|' \
	-e "s|@PREFIX_FROM_LIBDIR@|$$(realpath -sm --relative-to="$(lib)" "$(DESTDIR)$(call absolute,$(PREFIX))")|" \
	-e "s|@INCLUDEDIR_FROM_LIBDIR@|$$(realpath -sm --relative-to="$(lib)" "$(inc)")|" \
	packaging/$(1).in >"$(2)/$(1)" && chmod 644 "$(2)/$(1)"

.PHONY: all install uninstall header
all: $(SHARED)

# Cargo's own shared library has no soname, so that programs can link to it where it lies. The installed one
# is linked from the static library, with its own unwinder for the reason in build.rs.
# Its debug information goes into a file beside it, where debuggers and profilers look.
# The file dependencies let `sudo make install` run without cargo.
$(SHARED): Cargo.toml Cargo.lock packaging/exports.map $(shell find src -name '*.rs')
	$(CARGO) build --release --locked --target-dir "$(CARGO_TARGET_DIR)"
	$(CC) $(LDFLAGS) -shared -static-libgcc -o "$@" -Wl,-soname,$(SONAME),--version-script=packaging/exports.map \
		-Wl,--gc-sections,-z,defs,-z,relro,-z,now,-z,noexecstack \
		-Wl,--whole-archive "$(BUILD)/libslowmode.a" -Wl,--no-whole-archive $(SYSTEM_LIBS)
	$(OBJCOPY) --only-keep-debug --compress-debug-sections "$@" "$@.debug"
	$(OBJCOPY) --strip-debug --add-gnu-debuglink="$@.debug" "$@"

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

uninstall:
	rm -f "$(bin)/slowmode" $(foreach file,$(notdir $(INCLUDES)),"$(inc)/$(file)") \
		"$(lib)/libslowmode.a" "$(lib)/libslowmode.so" "$(lib)/$(SONAME)" "$(lib)/libslowmode.so.$(VERSION)" \
		"$(lib)/libslowmode.so.$(VERSION).debug" "$(lib)/pkgconfig/slowmode.pc" \
		"$(lib)/cmake/slowmode/slowmode-config.cmake" "$(lib)/cmake/slowmode/slowmode-config-version.cmake"

header:
	SLOWMODE_WRITE_HEADER=1 $(CARGO) test --test c_header
