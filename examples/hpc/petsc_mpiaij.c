/* Hands a PETSc matrix that lies on several ranks over to slowmode, and takes pi back as a PETSc vector.
 *
 * Q is the generator of two queues side by side, each with room for 199 customers. */
#include <petscmat.h>
#include <slowmode_mpi.h>

#define SlowmodeCall(comm, call) PetscCheck((call) == SLOWMODE_OK, comm, PETSC_ERR_LIB, "%s", slowmode_last_error())

enum { SIDE = 200, N = SIDE * SIDE };

/* The rows of an MPIAIJ matrix are consecutive on each rank already. PetscInt may have 32 bits, so they are copied. */
static PetscErrorCode ChainFromMat(Mat Q, slowmode_chain **chain) {
  MPI_Comm comm = PetscObjectComm((PetscObject)Q);
  PetscInt first, end;
  MatInfo info;
  int64_t *offsets, *indices, count = 0;
  double *values;
  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(Q, &first, &end));
  PetscCall(MatGetInfo(Q, MAT_LOCAL, &info));
  PetscCall(PetscMalloc3(end - first + 1, &offsets, (size_t)info.nz_used, &indices, (size_t)info.nz_used, &values));
  offsets[0] = 0;
  for (PetscInt i = first; i < end; i++) {
    PetscInt length;
    const PetscInt *columns;
    const PetscScalar *entries;
    PetscCall(MatGetRow(Q, i, &length, &columns, &entries));
    for (PetscInt at = 0; at < length; at++) indices[count] = columns[at], values[count++] = entries[at];
    PetscCall(MatRestoreRow(Q, i, &length, &columns, &entries));
    offsets[i - first + 1] = count;
  }
  SlowmodeCall(comm, slowmode_mpi_chain_from_rows(comm, end - first, offsets, indices, values, 0, SLOWMODE_OUTGOING,
                                                  SLOWMODE_RATES, chain));
  PetscCall(PetscFree3(offsets, indices, values));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(Mat *Q) {
  PetscInt first, end;
  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 5, NULL, 4, NULL, Q));
  PetscCall(MatGetOwnershipRange(*Q, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    PetscInt x = i % SIDE, y = i / SIDE, targets[] = {i + 1, i - 1, i + SIDE, i - SIDE};
    PetscBool allowed[] = {x + 1 < SIDE, x > 0, y + 1 < SIDE, y > 0};
    PetscScalar rates[] = {0.99, 1, 0.95, 1};
    for (int way = 0; way < 4; way++) {
      if (!allowed[way]) continue;
      PetscCall(MatSetValue(*Q, i, targets[way], rates[way], ADD_VALUES));
      PetscCall(MatSetValue(*Q, i, i, -rates[way], ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*Q, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*Q, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv) {
  Mat Q;
  Vec pi;
  PetscInt states;
  PetscScalar *entries;
  PetscReal largest;
  double rate;
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  slowmode_modes *modes;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Assemble(&Q));
  PetscCall(ChainFromMat(Q, &chain));
  SlowmodeCall(PETSC_COMM_WORLD, slowmode_setup(chain, NULL, &hierarchy));

  PetscCall(MatCreateVecs(Q, NULL, &pi));
  PetscCall(VecGetLocalSize(pi, &states));
  PetscCall(VecGetArray(pi, &entries));
  SlowmodeCall(PETSC_COMM_WORLD, slowmode_stationary(hierarchy, entries, states));
  PetscCall(VecRestoreArray(pi, &entries));
  PetscCall(VecMax(pi, NULL, &largest));

  SlowmodeCall(PETSC_COMM_WORLD, slowmode_solve(hierarchy, 1, NULL, &modes));
  SlowmodeCall(PETSC_COMM_WORLD, slowmode_modes_rates(modes, &rate, NULL, 1));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "P(both empty) %.9e\nslowest rate %.9e\n", (double)largest, rate));

  slowmode_modes_free(modes);
  slowmode_hierarchy_free(hierarchy);
  slowmode_chain_free(chain);
  PetscCall(VecDestroy(&pi));
  PetscCall(MatDestroy(&Q));
  PetscCall(PetscFinalize());
  return 0;
}
