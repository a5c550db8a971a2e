// A queue with room for 99,999 customers, whose states are shared out among the ranks: its slowest rate.
#include <cstdio>
#include <slowmode_mpi.hpp>

int main(int argc, char **argv) {
  int rank, ranks;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);

  const int64_t n = 100000, first = rank * n / ranks, end = (rank + 1) * n / ranks;
  std::vector<int64_t> offsets{0}, indices;
  for (int64_t i = first; i < end; i++) {
    if (i > 0) indices.push_back(i - 1);
    if (i + 1 < n) indices.push_back(i + 1);
    offsets.push_back(static_cast<int64_t>(indices.size()));
  }
  const std::vector<double> rates(indices.size(), 1.0);
  const auto chain = slowmode::chain_from_rows(MPI_COMM_WORLD, end - first, offsets.data(), indices.data(), rates.data(),
                                               slowmode::Direction::outgoing, slowmode::Kind::rates);
  const auto modes = slowmode::Hierarchy(chain).solve(1);
  if (rank == 0) std::printf("rate %.9e\n", modes.rates()[0].real());
  MPI_Finalize();
}
