/* slowmode's cycle as a PCSHELL in PETSc's flexible GMRES, on a matrix that PETSc owns.
 *
 * L = -Q is the generator of a random walk on a grid. The program solves the Poisson equation Lz = r, which
 * gives bias functions and asymptotic variances, for a slow mode r, so that z = r / rate.
 *
 *   mpicc petsc_pcshell.c $(pkg-config --cflags --libs slowmode PETSc) -lm -o petsc_pcshell
 *   ./petsc_pcshell -ksp_monitor
 *
 * The cycle is not offered as a preconditioner on several ranks, so the matrix is sequential.
 */
#include <petscksp.h>
#include <slowmode.h>

#define SlowmodeCall(call) PetscCheck((call) == SLOWMODE_OK, PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", slowmode_last_error())

#if defined(PETSC_USE_64BIT_INDICES)
#define chain_from_compressed slowmode_chain_from_compressed_i64
#else
#define chain_from_compressed slowmode_chain_from_compressed_i32
#endif

enum { WIDTH = 200, HEIGHT = 100, N = WIDTH * HEIGHT };

/* Builds the hierarchy from the CSR arrays of the AIJ matrix L. */
static PetscErrorCode SetUpCycle(PC pc) {
  slowmode_hierarchy **hierarchy;
  slowmode_options *options;
  slowmode_chain *chain;
  Mat L, Q;
  PetscInt n;
  const PetscInt *offsets, *indices;
  const PetscScalar *values;
  PetscBool done;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &hierarchy));
  PetscCall(PCGetOperators(pc, NULL, &L));
  PetscCall(MatDuplicate(L, MAT_COPY_VALUES, &Q));
  PetscCall(MatScale(Q, -1));
  PetscCall(MatGetRowIJ(Q, 0, PETSC_FALSE, PETSC_FALSE, &n, &offsets, &indices, &done));
  PetscCheck(done, PETSC_COMM_SELF, PETSC_ERR_SUP, "the matrix must be sequential AIJ");
  PetscCall(MatSeqAIJGetArrayRead(Q, &values));
  SlowmodeCall(chain_from_compressed(n, offsets, indices, values, 0, SLOWMODE_OUTGOING, SLOWMODE_RATES, &chain));
  PetscCall(MatSeqAIJRestoreArrayRead(Q, &values));
  PetscCall(MatRestoreRowIJ(Q, 0, PETSC_FALSE, PETSC_FALSE, &n, &offsets, &indices, &done));
  PetscCall(MatDestroy(&Q));

  SlowmodeCall(slowmode_options_new(&options));
  SlowmodeCall(slowmode_options_set_string(options, "method", "multilevel"));
  slowmode_hierarchy_free(*hierarchy); /* PETSc sets up again when the matrix changes */
  SlowmodeCall(slowmode_setup(chain, options, hierarchy));
  slowmode_options_free(options);
  slowmode_chain_free(chain);
  PetscFunctionReturn(0);
}

static PetscErrorCode ApplyCycle(PC pc, Vec residual, Vec correction) {
  slowmode_hierarchy **hierarchy;
  const PetscScalar *r;
  PetscScalar *z;
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &hierarchy));
  PetscCall(VecGetLocalSize(residual, &n));
  PetscCall(VecGetArrayRead(residual, &r));
  PetscCall(VecGetArray(correction, &z));
  SlowmodeCall(slowmode_precondition(*hierarchy, SLOWMODE_OBSERVABLE, r, z, n));
  PetscCall(VecRestoreArray(correction, &z));
  PetscCall(VecRestoreArrayRead(residual, &r));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(Mat *L, Vec *r) {
  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, N, N, 5, NULL, L));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, N, r));
  for (PetscInt i = 0; i < N; i++) {
    const PetscInt x = i % WIDTH, y = i / WIDTH, neighbours[] = {i - 1, i + 1, i - WIDTH, i + WIDTH};
    const int inside[] = {x > 0, x < WIDTH - 1, y > 0, y < HEIGHT - 1};
    for (int way = 0; way < 4; way++) {
      if (!inside[way]) continue;
      PetscCall(MatSetValue(*L, i, neighbours[way], -1, ADD_VALUES));
      PetscCall(MatSetValue(*L, i, i, 1, ADD_VALUES));
    }
    PetscCall(VecSetValue(*r, i, cos(PETSC_PI * (x + 0.5) / WIDTH), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*L, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(*r));
  PetscCall(VecAssemblyEnd(*r));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv) {
  slowmode_hierarchy *hierarchy = NULL;
  Mat L;
  Vec r, z;
  KSP ksp;
  PC pc;
  PetscInt iterations;
  PetscReal r_norm, z_norm;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Assemble(&L, &r));
  PetscCall(VecDuplicate(r, &z));

  PetscCall(KSPCreate(PETSC_COMM_SELF, &ksp));
  PetscCall(KSPSetOperators(ksp, L, L));
  PetscCall(KSPSetType(ksp, KSPFGMRES)); /* flexible, since the cycle is not exactly linear */
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, 40));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, &hierarchy));
  PetscCall(PCShellSetSetUp(pc, SetUpCycle));
  PetscCall(PCShellSetApply(pc, ApplyCycle));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, r, z));

  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecNorm(r, NORM_2, &r_norm));
  PetscCall(VecNorm(z, NORM_2, &z_norm));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "|r|/|z| = %.9e after %" PetscInt_FMT " iterations\n", (double)(r_norm / z_norm),
                        iterations));

  PetscCall(KSPDestroy(&ksp));
  slowmode_hierarchy_free(hierarchy);
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&r));
  PetscCall(MatDestroy(&L));
  PetscCall(PetscFinalize());
  return 0;
}
