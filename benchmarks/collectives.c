/* Counts the collective calls of a process, whoever makes them. cluster.py preloads it, and steps.py reads the count. */
#include <mpi.h>

long collectives;

#define COUNTED(name, parameters, arguments) \
    int MPI_##name parameters {              \
        int size;                            \
        PMPI_Comm_size(comm, &size);         \
        collectives += size > 1;             \
        return PMPI_##name arguments;        \
    }

COUNTED(Barrier, (MPI_Comm comm), (comm))
COUNTED(Bcast, (void *data, int n, MPI_Datatype type, int root, MPI_Comm comm), (data, n, type, root, comm))

#define REDUCTION const void *from, void *to, int n, MPI_Datatype type, MPI_Op op
COUNTED(Allreduce, (REDUCTION, MPI_Comm comm), (from, to, n, type, op, comm))
COUNTED(Iallreduce, (REDUCTION, MPI_Comm comm, MPI_Request *request), (from, to, n, type, op, comm, request))
COUNTED(Reduce, (REDUCTION, int root, MPI_Comm comm), (from, to, n, type, op, root, comm))
COUNTED(Scan, (REDUCTION, MPI_Comm comm), (from, to, n, type, op, comm))

#define SENT const void *from, int n, MPI_Datatype sent, void *to
COUNTED(Allgather, (SENT, int m, MPI_Datatype got, MPI_Comm comm), (from, n, sent, to, m, got, comm))
COUNTED(Alltoall, (SENT, int m, MPI_Datatype got, MPI_Comm comm), (from, n, sent, to, m, got, comm))
COUNTED(Allgatherv, (SENT, const int m[], const int starts[], MPI_Datatype got, MPI_Comm comm),
        (from, n, sent, to, m, starts, got, comm))
