/* A host that loads and unloads the library gets its memory back each time. It does not link to the library. */
#define _DEFAULT_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <slowmode.h>
#include <stdio.h>
#include <unistd.h>

#define CALL(name) ((__extension__(__typeof__(name) *) dlsym(library, #name)))

static long megabytes(void) {
  long pages;
  FILE *sizes = fopen("/proc/self/statm", "r");
  assert(sizes && fscanf(sizes, "%ld", &pages) == 1 && fclose(sizes) == 0);
  return pages * sysconf(_SC_PAGESIZE) >> 20;
}

int main(void) {
  long settled = 0;
  for (int round = 0; round < 8; round++) {
    void *library = dlopen("libslowmode.so", RTLD_NOW);
    slowmode_chain *chain;
    slowmode_options *options;
    slowmode_hierarchy *hierarchy;
    assert(library && CALL(slowmode_chain_from_gallery)("tandem_queue", 90000, &chain) == SLOWMODE_OK);
    assert(CALL(slowmode_options_new)(&options) == SLOWMODE_OK);
    assert(CALL(slowmode_options_set_int)(options, "threads", 2) == SLOWMODE_OK);
    assert(CALL(slowmode_setup)(chain, options, &hierarchy) == SLOWMODE_OK);
    CALL(slowmode_hierarchy_free)(hierarchy), CALL(slowmode_options_free)(options), CALL(slowmode_chain_free)(chain);
    assert(dlclose(library) == 0 && !dlopen("libslowmode.so", RTLD_NOW | RTLD_NOLOAD));
    if (round == 2) settled = megabytes();
  }
  assert(megabytes() < settled + 16);
  return 0;
}
