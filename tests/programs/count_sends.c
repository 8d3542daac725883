/* Counts what a rank hands to MPI, at the profiling interface. */
#include <mpi.h>
#include <stdio.h>

#ifndef LEAST_TAG /* 128 leaves out the housekeeping */
#define LEAST_TAG 0
#endif

long long sent_messages, sent_bytes;

static void count(long long items, MPI_Datatype type, int tag) {
    int size;
    if (tag < LEAST_TAG) return;
    PMPI_Type_size(type, &size);
    sent_messages++;
    sent_bytes += items * size;
}

int MPI_Isend(const void *data, int items, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *request) {
    count(items, type, tag);
    return PMPI_Isend(data, items, type, to, tag, comm, request);
}

#if MPI_VERSION >= 4
int MPI_Isend_c(const void *data, MPI_Count items, MPI_Datatype type, int to, int tag, MPI_Comm comm,
                MPI_Request *request) {
    count(items, type, tag);
    return PMPI_Isend_c(data, items, type, to, tag, comm, request);
}
#endif

int MPI_Finalize(void) {
    fprintf(stderr, "sent %lld %lld\n", sent_messages, sent_bytes);
    return PMPI_Finalize();
}
