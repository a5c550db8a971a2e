/* A mistake in a call gets a status and a message, and touches no memory that it should not. */
#include "check.h"

static const int32_t offsets[] = {0, 1, 2}, indices[] = {1, 0};
static const double values[] = {2, 6};
static slowmode_chain *chain;

static int32_t compressed(int64_t n, const int32_t *o, const int32_t *i, const double *v, int32_t base,
                          int32_t direction, int32_t kind) {
  slowmode_chain *made = chain;
  int32_t status = slowmode_chain_from_compressed_i32(n, o, i, v, base, direction, kind, &made);
  CHECK((made == NULL) == (status != SLOWMODE_OK));
  slowmode_chain_free(made);
  return status;
}

static void matrices(void) {
  const int32_t out = SLOWMODE_OUTGOING, rates = SLOWMODE_RATES;
  const int64_t wide[] = {1, 0};
  slowmode_chain *made;
  FAILS(compressed(2, NULL, indices, values, 0, out, rates), INVALID_ARGUMENT, "offsets is NULL");
  FAILS(compressed(2, offsets, NULL, values, 0, out, rates), INVALID_ARGUMENT, "indices is NULL");
  FAILS(compressed(2, offsets, indices, NULL, 0, out, rates), INVALID_ARGUMENT, "values is NULL");
  OK(compressed(1, (int32_t[]){0, 0}, NULL, NULL, 0, out, rates));
  FAILS(compressed(0, offsets, indices, values, 0, out, rates), INVALID_ARGUMENT, "at least one state");
  FAILS(compressed(-2, offsets, indices, values, 0, out, rates), INVALID_ARGUMENT, "-2");
  FAILS(compressed(INT64_MIN, offsets, indices, values, 0, out, rates), INVALID_ARGUMENT, "negative");
  FAILS(compressed(INT64_MAX, offsets, indices, values, 0, out, rates), UNSUPPORTED, "2147483647");
  FAILS(compressed(INT32_MAX + INT64_C(1), offsets, indices, values, 0, out, rates), UNSUPPORTED, "limit");
  FAILS(compressed(2, offsets, indices, values, 2, out, rates), INVALID_ARGUMENT, "base is 2");
  FAILS(compressed(2, offsets, indices, values, -1, out, rates), INVALID_ARGUMENT, "base is -1");
  FAILS(compressed(2, offsets, indices, values, 1, out, rates), INVALID_ARGUMENT, "first offset");
  FAILS(compressed(2, offsets, indices, values, 0, 2, rates), INVALID_ARGUMENT, "direction is 2");
  FAILS(compressed(2, offsets, indices, values, 0, out, 3), INVALID_ARGUMENT, "kind is 3");
  FAILS(compressed(2, (int32_t[]){0, 900, 2}, indices, values, 0, out, rates), INVALID_ARGUMENT, "fall from 900 to 2");
  FAILS(compressed(2, (int32_t[]){0, 1, -1}, indices, values, 0, out, rates), INVALID_ARGUMENT, "fall");
  FAILS(compressed(2, offsets, (int32_t[]){1, 2}, values, 0, out, rates), INVALID_ARGUMENT, "outside 0 to 1");
  FAILS(compressed(2, offsets, (int32_t[]){-1, 0}, values, 0, out, rates), INVALID_ARGUMENT, "-1");
  FAILS(compressed(2, (int32_t[]){1, 2, 3}, indices, values, 1, out, rates), INVALID_ARGUMENT, "outside 1 to 2");
  FAILS(compressed(2, offsets, indices, (double[]){2, NAN}, 0, out, rates), INVALID_MATRIX, "NaN");
  FAILS(compressed(2, offsets, indices, values, 0, out, SLOWMODE_PROBABILITIES), INVALID_MATRIX, "sum");
  FAILS(slowmode_chain_from_compressed_i32(2, offsets, indices, values, 0, out, rates, NULL), INVALID_ARGUMENT, "out");
  FAILS(slowmode_chain_from_compressed_i64(2, (int64_t[]){0, 1, INT64_MAX}, wide, values, 0, out, rates, &made),
        UNSUPPORTED, "entries");
  FAILS(slowmode_chain_from_compressed_i64(2, (int64_t[]){0, 1, 2}, (int64_t[]){INT64_C(1) << 32, 0}, values, 0, out,
                                           rates, &made),
        INVALID_ARGUMENT, "4294967296");

  FAILS(slowmode_chain_from_triplets_i32(2, -1, indices, indices, values, 0, rates, &made), INVALID_ARGUMENT, "-1");
  FAILS(slowmode_chain_from_triplets_i32(2, 2, indices, NULL, values, 0, rates, &made), INVALID_ARGUMENT, "to is NULL");
  FAILS(slowmode_chain_from_triplets_i64(2, INT64_MAX, wide, wide, values, 0, rates, &made), UNSUPPORTED, "limit");
  FAILS(slowmode_chain_from_triplets_i64(1, 2, wide, wide, values, 0, rates, &made), INVALID_ARGUMENT, "outside");
  FAILS(slowmode_chain_from_dense(2, values, 1, 0, out, rates, &made), INVALID_ARGUMENT, "leading dimension");
  FAILS(slowmode_chain_from_dense(3, values, INT64_MAX, 0, out, rates, &made), INVALID_ARGUMENT, "larger than any");
  FAILS(slowmode_chain_from_dense(2, NULL, 2, 0, out, rates, &made), INVALID_ARGUMENT, "NULL");
  FAILS(slowmode_chain_from_gallery("latice", 100, &made), INVALID_ARGUMENT, "lattice");
  FAILS(slowmode_chain_from_gallery("lattice", INT64_MAX, &made), UNSUPPORTED, "limit");
}

static void settings(void) {
  slowmode_options *options = options_for("auto", 1);
  slowmode_hierarchy *hierarchy;
  FAILS(slowmode_options_set_int(options, NULL, 1), INVALID_ARGUMENT, "key is NULL");
  FAILS(slowmode_options_set_string(options, "method", NULL), INVALID_ARGUMENT, "value is NULL");
  FAILS(slowmode_options_set_string(options, "method", "\xff"), INVALID_ARGUMENT, "UTF-8");
  FAILS(slowmode_options_set_int(options, "thread", 1), INVALID_ARGUMENT, "threads");
  FAILS(slowmode_options_set_int(options, "threads", -1), INVALID_ARGUMENT, "-1");
  FAILS(slowmode_options_set_real(options, "tolerance", NAN), INVALID_ARGUMENT, "NaN");
  FAILS(slowmode_options_set_start_stationary(options, NULL, 2), INVALID_ARGUMENT, "NULL");
  FAILS(slowmode_options_set_start_stationary(options, values, -2), INVALID_ARGUMENT, "-2");
  FAILS(slowmode_options_set_start_modes(options, SLOWMODE_DENSITY, 2, 1, values, 1), INVALID_ARGUMENT, "leading");
  FAILS(slowmode_options_set_start_modes(options, SLOWMODE_DENSITY, 2, 9, values, INT64_MAX), INVALID_ARGUMENT, "larger");
  FAILS(slowmode_options_set_start_modes(options, 2, 2, 1, values, 2), INVALID_ARGUMENT, "form is 2");
  OK(slowmode_options_set_start_stationary(options, values, 1));
  FAILS(slowmode_setup(chain, options, &hierarchy), INVALID_ARGUMENT, "start");
  slowmode_options_free(options);
}

#define NO_HANDLE(call) FAILS(call, INVALID_ARGUMENT, "is NULL")

static void null_handles(void) {
  slowmode_chain *c;
  slowmode_classes *k;
  slowmode_file *f;
  slowmode_hierarchy *h;
  slowmode_modes *m;
  const char *text;
  double x[2], y[2];
  int64_t i[2];
  int32_t flag;
  NO_HANDLE(slowmode_status_name(0, NULL));
  NO_HANDLE(slowmode_chain_size(NULL, i, i + 1));
  NO_HANDLE(slowmode_chain_base(NULL, &flag));
  NO_HANDLE(slowmode_chain_kind(NULL, &flag));
  NO_HANDLE(slowmode_chain_kind(chain, NULL));
  NO_HANDLE(slowmode_chain_is_reversible(NULL, &flag));
  NO_HANDLE(slowmode_chain_jumps(NULL, i, i + 1, x, 1));
  NO_HANDLE(slowmode_gallery_count(NULL));
  NO_HANDLE(slowmode_gallery_name(0, NULL, 64));
  NO_HANDLE(slowmode_chain_from_gallery(NULL, 9, &c));
  NO_HANDLE(slowmode_file_read(NULL, SLOWMODE_DETECT, SLOWMODE_DETECT, SLOWMODE_DETECT, 0, &f));
  NO_HANDLE(slowmode_file_chain(NULL, &c));
  NO_HANDLE(slowmode_file_describe(NULL, NULL, NULL, NULL, NULL));
  NO_HANDLE(slowmode_file_notes(NULL, &text));
  NO_HANDLE(slowmode_file_names(NULL, &text, 1));
  NO_HANDLE(slowmode_chain_classes(NULL, &k));
  NO_HANDLE(slowmode_classes_count(NULL, i, i + 1));
  NO_HANDLE(slowmode_classes_labels(NULL, i, 2));
  NO_HANDLE(slowmode_classes_describe(NULL, i, NULL, NULL, 2));
  NO_HANDLE(slowmode_chain_restrict(chain, NULL, 0, i, 2, &c));
  NO_HANDLE(slowmode_options_new(NULL));
  NO_HANDLE(slowmode_options_set_int(NULL, "threads", 1));
  NO_HANDLE(slowmode_options_set_real(NULL, "tolerance", 1e-3));
  NO_HANDLE(slowmode_options_set_string(NULL, "method", "auto"));
  NO_HANDLE(slowmode_options_set_progress(NULL, NULL, NULL));
  NO_HANDLE(slowmode_options_set_start_stationary(NULL, values, 2));
  NO_HANDLE(slowmode_options_set_start_modes(NULL, SLOWMODE_DENSITY, 2, 1, values, 2));
  NO_HANDLE(slowmode_setup(NULL, NULL, &h));
  NO_HANDLE(slowmode_setup(chain, NULL, NULL));
  NO_HANDLE(slowmode_stationary(NULL, x, 2));
  NO_HANDLE(slowmode_log_stationary(NULL, x, 2));
  NO_HANDLE(slowmode_hierarchy_states(NULL, i));
  NO_HANDLE(slowmode_hierarchy_is_reversible(NULL, &flag));
  NO_HANDLE(slowmode_hierarchy_report(NULL, NULL, NULL, NULL));
  NO_HANDLE(slowmode_hierarchy_history(NULL, x, 2));
  NO_HANDLE(slowmode_hierarchy_levels(NULL, i, x));
  NO_HANDLE(slowmode_hierarchy_level_sizes(NULL, i, NULL, 2));
  NO_HANDLE(slowmode_precondition(NULL, SLOWMODE_DENSITY, values, x, 2));
  NO_HANDLE(slowmode_solve(NULL, 1, NULL, &m));
  NO_HANDLE(slowmode_modes_count(NULL, i));
  NO_HANDLE(slowmode_modes_rates(NULL, x, y, 2));
  NO_HANDLE(slowmode_modes_eigenvalues(NULL, x, y, 2));
  NO_HANDLE(slowmode_modes_timescales(NULL, 1, x, 2));
  NO_HANDLE(slowmode_modes_vector(NULL, 0, SLOWMODE_DENSITY, x, y, 2));
  NO_HANDLE(slowmode_modes_has_form(NULL, SLOWMODE_DENSITY, &flag));
  NO_HANDLE(slowmode_modes_quality(NULL, x, NULL, NULL, NULL, 2));
  NO_HANDLE(slowmode_modes_report(NULL, NULL, NULL, NULL));
  NO_HANDLE(slowmode_modes_history(NULL, x, 2));
  slowmode_chain_free(NULL), slowmode_classes_free(NULL), slowmode_file_free(NULL);
  slowmode_options_free(NULL), slowmode_hierarchy_free(NULL), slowmode_modes_free(NULL);
}

static void null_handles_of_gradients_and_kinetics(void) {
  const int8_t a[] = {1, 0}, b[] = {0, 1};
  int32_t set_of[] = {0, 1};
  slowmode_chain *c;
  slowmode_pathways *p;
  double x[4];
  int64_t i[2];
  NO_HANDLE(slowmode_stationary_gradient(NULL, NULL, values, 2, x, 2));
  NO_HANDLE(slowmode_stationary_gradient_with_error(NULL, NULL, values, 2, x, 2, NULL));
  NO_HANDLE(slowmode_stationary_derivative(NULL, NULL, values, 2, x, 2, NULL));
  NO_HANDLE(slowmode_rate_gradient(NULL, NULL, 0, x, NULL, 2, NULL, NULL, NULL));
  NO_HANDLE(slowmode_reach_rewards_gradient(NULL, NULL, a, NULL, values, NULL, 2, x, 2, NULL));
  NO_HANDLE(slowmode_reach_probabilities_gradient(NULL, NULL, set_of, 1, values, 2, x, 2, NULL));
  NO_HANDLE(slowmode_propagate_gradient(NULL, NULL, values, values, 1, values, NULL, 2, x, 2, NULL));
  NO_HANDLE(slowmode_passage_moments(NULL, NULL, a, NULL, 1, x, NULL, NULL, 2));
  NO_HANDLE(slowmode_kemeny_constant(NULL, NULL, x));
  NO_HANDLE(slowmode_dominant_pathways(NULL, NULL, a, b, 2, 1, 1, &p));
  NO_HANDLE(slowmode_pathways_count(NULL, i, i + 1));
  NO_HANDLE(slowmode_pathways_describe(NULL, i, NULL, NULL, 2, NULL, 0));
  NO_HANDLE(slowmode_flux_between_sets(NULL, NULL, a, b, set_of, 2, 2, x, NULL, 4));
  NO_HANDLE(slowmode_coarse_chain(NULL, NULL, set_of, 2, 2, SLOWMODE_LOCAL_EQUILIBRIUM, x, 4, NULL, 0));
  NO_HANDLE(slowmode_chain_censor(NULL, NULL, a, 2, NULL, 0, &c));
  NO_HANDLE(slowmode_sets_terminal(NULL, 0.96, set_of, 2));
  NO_HANDLE(slowmode_sets_initial(NULL, i, 1));
  NO_HANDLE(slowmode_sets_typical_states(NULL, 1, set_of, 2));
  slowmode_pathways_free(NULL);
}

static void buffers(void) {
  slowmode_hierarchy *hierarchy;
  slowmode_modes *modes;
  double x[3] = {7, 7, 7};
  char name[4];
  OK(slowmode_setup(chain, NULL, &hierarchy));
  FAILS(slowmode_solve(hierarchy, -1, NULL, &modes), INVALID_ARGUMENT, "-1");
  FAILS(slowmode_solve(hierarchy, 2, NULL, &modes), INVALID_ARGUMENT, "2");
  FAILS(slowmode_solve(hierarchy, INT64_MAX, NULL, &modes), INVALID_ARGUMENT, "9223372036854775807");
  CHECK(modes == NULL);
  OK(slowmode_solve(hierarchy, 1, NULL, &modes));

  FAILS(slowmode_stationary(hierarchy, x, 1), INVALID_ARGUMENT, "length 1, but needs room for 2");
  FAILS(slowmode_stationary(hierarchy, x, -1), INVALID_ARGUMENT, "-1");
  FAILS(slowmode_stationary(hierarchy, NULL, 2), INVALID_ARGUMENT, "pi is NULL");
  FAILS(slowmode_log_stationary(hierarchy, x, 0), INVALID_ARGUMENT, "room");
  FAILS(slowmode_precondition(hierarchy, SLOWMODE_DENSITY, values, x, 1), INVALID_ARGUMENT, "room");
  FAILS(slowmode_precondition(hierarchy, SLOWMODE_DENSITY, NULL, x, 2), INVALID_ARGUMENT, "residual is NULL");
  FAILS(slowmode_precondition(hierarchy, SLOWMODE_DENSITY, x + 1, x, 2), INVALID_ARGUMENT, "overlap");
  FAILS(slowmode_modes_rates(modes, x, NULL, 0), INVALID_ARGUMENT, "room");
  FAILS(slowmode_modes_rates(modes, NULL, NULL, 1), INVALID_ARGUMENT, "re is NULL");
  FAILS(slowmode_modes_timescales(modes, 0, x, 1), INVALID_ARGUMENT, "lag");
  FAILS(slowmode_modes_quality(modes, x, NULL, NULL, NULL, 0), INVALID_ARGUMENT, "room");
  FAILS(slowmode_modes_vector(modes, 0, SLOWMODE_DENSITY, x, NULL, 1), INVALID_ARGUMENT, "room");
  FAILS(slowmode_modes_vector(modes, 1, SLOWMODE_DENSITY, x, NULL, 2), INVALID_ARGUMENT, "mode");
  FAILS(slowmode_modes_vector(modes, -1, SLOWMODE_DENSITY, x, NULL, 2), INVALID_ARGUMENT, "-1");
  FAILS(slowmode_modes_vector(modes, 0, 2, x, NULL, 2), INVALID_ARGUMENT, "form");
  FAILS(slowmode_gallery_name(0, name, sizeof name), INVALID_ARGUMENT, "room");
  CHECK(x[0] == 7 && x[1] == 7);

  OK(slowmode_stationary(hierarchy, x, 3));
  NEAR(x[0], 0.75, 1e-12);
  CHECK(x[2] == 7);
  slowmode_modes_free(modes);
  slowmode_hierarchy_free(hierarchy);
}

/* A message that quotes a long key is cut between letters. */
static void a_long_message(void) {
  char key[4002] = "";
  slowmode_options *options = options_for("auto", 1);
  for (int odd = 0; odd < 2; odd++) {
    const char *message;
    strcpy(key, odd ? "x" : "");
    for (int letter = 0; letter < 2000; letter++) strcat(key, "\xcf\x80");
    FAILS(slowmode_options_set_int(options, key, 1), INVALID_ARGUMENT, "unknown option");
    message = slowmode_last_error();
    CHECK(strlen(message) >= 2046 && strlen(message) < 2048 && message[strlen(message) - 1] == '\x80');
  }
  slowmode_options_free(options);
}

int main(void) {
  const char *name;
  int32_t major, minor, patch;
  CHECK(strcmp(slowmode_last_error(), "") == 0);
  OK(slowmode_last_attempts(&name));
  CHECK(strcmp(name, "") == 0);
  FAILS(slowmode_last_attempts(NULL), INVALID_ARGUMENT, "text");
  a_long_message();
  OK(slowmode_version(&major, &minor, &patch));
  CHECK(major == SLOWMODE_VERSION_MAJOR && minor == SLOWMODE_VERSION_MINOR && patch == SLOWMODE_VERSION_PATCH);
  OK(slowmode_status_name(4, &name));
  CHECK(strcmp(name, "SLOWMODE_REDUCIBLE") == 0);
  FAILS(slowmode_status_name(10, &name), INVALID_ARGUMENT, "10");

  OK(slowmode_chain_from_compressed_i32(2, offsets, indices, values, 0, SLOWMODE_OUTGOING, SLOWMODE_RATES, &chain));
  matrices();
  null_handles();
  null_handles_of_gradients_and_kinetics();
  settings();
  buffers();
  slowmode_chain_free(chain);
  return 0;
}
