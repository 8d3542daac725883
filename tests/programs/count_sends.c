/* Counts the sends that a rank hands to MPI, at the profiling interface. */
#include <mpi.h>
#include <stdio.h>

#ifndef LEAST_TAG /* 128 leaves out the housekeeping */
#define LEAST_TAG 0
#endif

long long sent_messages, sent_bytes;

/* Returns -1 for a send that is not counted. */
static long long bytes_of(long long items, MPI_Datatype type, int to, int tag) {
    int size;
    if (tag < LEAST_TAG || to == MPI_PROC_NULL) return -1;
    PMPI_Type_size(type, &size);
    return items * size;
}

static void count(long long bytes) {
    if (bytes < 0) return;
    __sync_fetch_and_add(&sent_messages, 1);
    __sync_fetch_and_add(&sent_bytes, bytes);
}

#define MOST_PERSISTENT 4096
static struct { MPI_Request request; long long bytes; } persistent[MOST_PERSISTENT];
static int made;

static int remember(int error, MPI_Request *request, long long bytes) {
    persistent[made].request = *request;
    persistent[made++].bytes = bytes;
    return error;
}

static void count_start(MPI_Request request) {
    int i = made - 1; /* the latest, since a freed handle is used again */
    while (i >= 0 && persistent[i].request != request) i--;
    if (i >= 0) count(persistent[i].bytes);
}

#define SENT(COUNT) const void *data, COUNT items, MPI_Datatype type, int to, int tag
#define PASSED data, items, type, to, tag
#define BYTES bytes_of(items, type, to, tag)
#define BLOCKING(NAME, COUNT) \
    int MPI_##NAME(SENT(COUNT), MPI_Comm comm) { count(BYTES); return PMPI_##NAME(PASSED, comm); }
#define NON_BLOCKING(NAME, COUNT) \
    int MPI_##NAME(SENT(COUNT), MPI_Comm comm, MPI_Request *r) { count(BYTES); return PMPI_##NAME(PASSED, comm, r); }
#define PERSISTENT(NAME, COUNT) \
    int MPI_##NAME(SENT(COUNT), MPI_Comm comm, MPI_Request *r) { \
        return remember(PMPI_##NAME(PASSED, comm, r), r, BYTES); }
#define PERSISTENT_RECEIVE(NAME, COUNT) \
    int MPI_##NAME(void *data, COUNT items, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *r) { \
        return remember(PMPI_##NAME(PASSED, comm, r), r, -1); }
#define BOTH_WAYS(NAME, COUNT, END) \
    int MPI_##NAME(SENT(COUNT), void *into, COUNT room, MPI_Datatype kind, int from, int its, MPI_Comm comm, END *end) { \
        count(BYTES); return PMPI_##NAME(PASSED, into, room, kind, from, its, comm, end); }
#define REPLACING(NAME, COUNT, END) \
    int MPI_##NAME(void *data, COUNT items, MPI_Datatype type, int to, int tag, int from, int its, MPI_Comm comm, \
                   END *end) { count(BYTES); return PMPI_##NAME(PASSED, from, its, comm, end); }
#define ALL_SENDS(_c, COUNT) \
    BLOCKING(Send##_c, COUNT) BLOCKING(Ssend##_c, COUNT) BLOCKING(Bsend##_c, COUNT) BLOCKING(Rsend##_c, COUNT) \
    NON_BLOCKING(Isend##_c, COUNT) NON_BLOCKING(Issend##_c, COUNT) NON_BLOCKING(Ibsend##_c, COUNT) \
    NON_BLOCKING(Irsend##_c, COUNT) PERSISTENT(Send_init##_c, COUNT) PERSISTENT_RECEIVE(Recv_init##_c, COUNT) \
    BOTH_WAYS(Sendrecv##_c, COUNT, MPI_Status) REPLACING(Sendrecv_replace##_c, COUNT, MPI_Status)

ALL_SENDS(, int)
#if MPI_VERSION >= 4
ALL_SENDS(_c, MPI_Count)
BOTH_WAYS(Isendrecv_c, MPI_Count, MPI_Request)
REPLACING(Isendrecv_replace_c, MPI_Count, MPI_Request)
#endif

int MPI_Start(MPI_Request *request) {
    count_start(*request);
    return PMPI_Start(request);
}

int MPI_Startall(int number, MPI_Request requests[]) {
    for (int i = 0; i < number; i++) count_start(requests[i]);
    return PMPI_Startall(number, requests);
}

int MPI_Finalize(void) {
    fprintf(stderr, "sent %lld %lld\n", sent_messages, sent_bytes);
    return PMPI_Finalize();
}
