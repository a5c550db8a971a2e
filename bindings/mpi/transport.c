/* The transport of a distributed chain, on MPI. It is compiled by the site's mpicc, so the core knows no MPI's ABI.
 *
 * All messages go from one rank to another, as a collective operation of MPI could not be left. A rank that fails sends an alarm
 * to all others, which look for one whenever they wait. All then take the messages that are still on their way. */
#define _GNU_SOURCE
#include "transport.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

/* Longer messages go in pieces. Their lengths then fit an int, and any that is not wanted fits the bin. */
#define PIECE ((size_t)1 << 20)

/* The requests that there is room for from the start, so that the ranks can agree on a failure without memory. */
#define FEW_REQUESTS 16

/* Tags 0 and 1 are the kinds of traffic. A rank may be one call ahead of another, so alarms take turns at two more. */
#define ALARM 2

/* What a communicator's chains share. It is cached on the caller's communicator. */
typedef struct {
    MPI_Comm comm;
    int rank, ranks, sharing;
    /* Its chains, and one for the caller's communicator. */
    atomic_int holders;
    /* Whether all ranks have made theirs. */
    int is_shared;
    unsigned calls;
    /* Whether the present call has been interrupted. */
    int is_settled;
    /* For each rank: the messages sent to it, those received from it, and those that it has sent here. */
    uint64_t *sent, *received, *due;
    MPI_Request *alarms, *requests;
    MPI_Status *statuses;
    size_t room;
    char *bin;
    char cause[MPI_MAX_ERROR_STRING];
} line;

static const char *not_running(void) {
    int is_initialised = 0, is_finalised = 0;
    MPI_Initialized(&is_initialised);
    MPI_Finalized(&is_finalised);
    return !is_initialised ? "MPI is not running; call MPI_Init first" : is_finalised ? "MPI_Finalize has been called" : NULL;
}

static const char *begin(void *context) {
    line *own = context;
    own->calls++;
    own->is_settled = 0;
    return not_running();
}

static int alarm_tag(const line *own) { return ALARM + (int)(own->calls % 2); }

/* Ends an interrupted call, whose `sends` are still open. It returns once every rank has come here. */
static void settle(line *own, int raises_alarm, MPI_Request *sends, int count) {
    for (int rank = 0; rank < own->ranks; rank++) {
        own->alarms[rank] = MPI_REQUEST_NULL;
        if (raises_alarm && rank != own->rank)
            own->sent[rank] += MPI_Isend(NULL, 0, MPI_BYTE, rank, alarm_tag(own), own->comm, &own->alarms[rank]) == MPI_SUCCESS;
    }
    own->is_settled = 1;
    if (MPI_Alltoall(own->sent, 1, MPI_UINT64_T, own->due, 1, MPI_UINT64_T, own->comm) != MPI_SUCCESS) return;
    for (int rank = 0; rank < own->ranks; rank++)
        for (; own->received[rank] < own->due[rank]; own->received[rank]++)
            MPI_Recv(own->bin, (int)PIECE, MPI_BYTE, rank, MPI_ANY_TAG, own->comm, MPI_STATUS_IGNORE);
    MPI_Waitall(count, sends, MPI_STATUSES_IGNORE);
    MPI_Waitall(own->ranks, own->alarms, MPI_STATUSES_IGNORE);
}

static void interrupt(void *context) {
    line *own = context;
    if (!own->is_settled) settle(own, 1, NULL, 0);
}

static size_t pieces(const message *item) { return (item->bytes + PIECE - 1) / PIECE; }

static int length(const message *item, size_t piece) {
    size_t rest = item->bytes - piece * PIECE;
    return (int)(rest < PIECE ? rest : PIECE);
}

static int make_room(line *own, size_t count) {
    if (count <= own->room) return 1;
    MPI_Request *requests = realloc(own->requests, count * sizeof *requests);
    if (requests) own->requests = requests;
    MPI_Status *statuses = realloc(own->statuses, count * sizeof *statuses);
    if (statuses) own->statuses = statuses;
    if (requests && statuses) own->room = count;
    return requests && statuses;
}

static const char *exchange(void *context, int32_t traffic, const message *messages, size_t receives, size_t sends) {
    line *own = context;
    size_t count = 0, incoming = 0, at = 0;
    for (size_t m = 0; m < receives + sends; m++) {
        count += pieces(&messages[m]);
        if (m < receives) incoming = count;
    }
    if (!make_room(own, count)) return "there is no memory for its requests";

    int error = MPI_SUCCESS, is_done = 0, is_alarmed = 0;
    for (size_t m = 0; m < receives + sends; m++) {
        const message *item = &messages[m];
        for (size_t piece = 0; piece < pieces(item); piece++) {
            MPI_Request *request = &own->requests[at++];
            char *data = item->data + piece * PIECE;
            if (error == MPI_SUCCESS && m < receives)
                error = MPI_Irecv(data, length(item, piece), MPI_BYTE, (int)item->rank, traffic, own->comm, request);
            else if (error == MPI_SUCCESS)
                error = MPI_Isend(data, length(item, piece), MPI_BYTE, (int)item->rank, traffic, own->comm, request);
            if (error == MPI_SUCCESS) (m < receives ? own->received : own->sent)[item->rank]++;
            else *request = MPI_REQUEST_NULL;
        }
    }
    while (error == MPI_SUCCESS && !is_done && !is_alarmed) {
        error = MPI_Testall((int)count, own->requests, &is_done, own->statuses);
        if (error == MPI_SUCCESS && !is_done && !own->is_settled)
            error = MPI_Iprobe(MPI_ANY_SOURCE, alarm_tag(own), own->comm, &is_alarmed, MPI_STATUS_IGNORE);
    }

    int is_short = 0, is_whole = error == MPI_SUCCESS && is_done;
    at = 0;
    for (size_t m = 0; m < receives; m++) {
        for (size_t piece = 0; piece < pieces(&messages[m]); piece++, at++) {
            int bytes = 0, is_cancelled = 0;
            if (is_whole) {
                MPI_Get_count(&own->statuses[at], MPI_BYTE, &bytes);
                is_short |= bytes != length(&messages[m], piece);
            } else if (own->requests[at] != MPI_REQUEST_NULL) {
                MPI_Cancel(&own->requests[at]);
                MPI_Wait(&own->requests[at], &own->statuses[at]);
                MPI_Test_cancelled(&own->statuses[at], &is_cancelled);
                own->received[messages[m].rank] -= is_cancelled != 0;
            }
        }
    }
    if (is_whole && !is_short) return NULL;
    if (!own->is_settled) settle(own, !is_alarmed, own->requests + incoming, (int)(count - incoming));
    if (is_alarmed) return "";
    int size = 0;
    if (is_short || error == MPI_ERR_IN_STATUS || MPI_Error_string(error, own->cause, &size) != MPI_SUCCESS || size == 0)
        return "a message was not the one expected; all ranks must make the same calls in the same order";
    return own->cause;
}

/* It calls no MPI, as a finalizer may get here on any thread, even after MPI_Finalize. */
static void release(void *context) {
    line *own = context;
    if (atomic_fetch_sub(&own->holders, 1) > 1) return;
    free(own->sent);
    free(own->alarms);
    free(own->requests);
    free(own->statuses);
    free(own->bin);
    free(own);
}

/* Collective. Whether a condition holds on all ranks. */
static int on_all_ranks(MPI_Comm comm, int holds) {
    int holds_on_all = 0;
    return MPI_Allreduce(&holds, &holds_on_all, 1, MPI_INT, MPI_LAND, comm) == MPI_SUCCESS && holds_on_all;
}

/* The caller frees its communicator, which is collective. So is freeing the duplicate, while each rank frees its chains when it
 * likes. If any rank still has a chain, all keep the duplicate, which then lasts until MPI_Finalize. */
static int forget(MPI_Comm comm, int key, void *context, void *unused) {
    (void)comm, (void)key, (void)unused;
    line *own = context;
    if (own->is_shared && !not_running() && on_all_ranks(own->comm, atomic_load(&own->holders) == 1)) MPI_Comm_free(&own->comm);
    release(own);
    return MPI_SUCCESS;
}

static int cache_key = MPI_KEYVAL_INVALID;

static void make_key(void) { MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, forget, &cache_key, NULL); }

/* Collective. Whether every rank has room for another communicator. Each tries alone, because Open MPI leaves the others
 * waiting for good when only some run out while they make one together. */
static int all_have_room(MPI_Comm comm) {
    MPI_Group all, alone;
    MPI_Comm probe;
    int rank = 0, has_room = 0;
    MPI_Comm_rank(comm, &rank);
    if (MPI_Comm_group(comm, &all) == MPI_SUCCESS) {
        if (MPI_Group_incl(all, 1, &rank, &alone) == MPI_SUCCESS) {
            has_room = MPI_Comm_create_group(comm, alone, 0, &probe) == MPI_SUCCESS;
            if (has_room) MPI_Comm_free(&probe);
            MPI_Group_free(&alone);
        }
        MPI_Group_free(&all);
    }
    return on_all_ranks(comm, has_room);
}

/* Collective. The most ranks of this node that may run on one of this rank's processors; 1 if MPI cannot tell. */
static int count_sharing(MPI_Comm comm) {
    MPI_Comm node;
    int sharing = 1;
    if (!all_have_room(comm)) return 1;
    if (!on_all_ranks(comm, MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node) == MPI_SUCCESS)) return 1;
#ifdef __linux__
    cpu_set_t allowed;
    int is_known = sched_getaffinity(0, sizeof allowed, &allowed) == 0, users[CPU_SETSIZE];
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) users[cpu] = !is_known || CPU_ISSET(cpu, &allowed);
    MPI_Allreduce(MPI_IN_PLACE, users, CPU_SETSIZE, MPI_INT, MPI_SUM, node);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if ((!is_known || CPU_ISSET(cpu, &allowed)) && users[cpu] > sharing) sharing = users[cpu];
#else
    MPI_Comm_size(node, &sharing);
#endif
    MPI_Comm_free(&node);
    return sharing;
}

/* This rank's line on a duplicate; NULL if there is no memory for it. */
static line *new_line(MPI_Comm comm, int sharing) {
    line *own = calloc(1, sizeof *own);
    if (!own) return NULL;
    atomic_init(&own->holders, 1);
    MPI_Comm_rank(comm, &own->rank);
    MPI_Comm_size(comm, &own->ranks);
    own->comm = comm;
    own->sharing = sharing;
    own->sent = calloc(3 * (size_t)own->ranks, sizeof *own->sent);
    own->alarms = calloc((size_t)own->ranks, sizeof *own->alarms);
    own->bin = malloc(PIECE);
    if (!own->sent || !own->alarms || !own->bin || !make_room(own, FEW_REQUESTS)) {
        release(own);
        return NULL;
    }
    own->received = own->sent + own->ranks;
    own->due = own->received + own->ranks;
    return own;
}

/* Collective. Caches a new line on the `given` communicator, which must return its errors. It fails on all ranks or on none. */
static const char *cache_line(MPI_Comm given, line **out) {
    MPI_Comm comm;
    /* A duplicate that only some ranks have got cannot be freed, as that takes them all. */
    if (!all_have_room(given) || !on_all_ranks(given, MPI_Comm_dup(given, &comm) == MPI_SUCCESS))
        return "the communicator could not be duplicated, as MPI has no room for another; free some with MPI_Comm_free";
    line *own = new_line(comm, count_sharing(comm));
    int is_cached = own && MPI_Comm_set_attr(given, cache_key, own) == MPI_SUCCESS;
    if (on_all_ranks(comm, is_cached)) {
        own->is_shared = 1;
        *out = own;
        return NULL;
    }
    if (is_cached) MPI_Comm_delete_attr(given, cache_key);
    else if (own) release(own);
    MPI_Comm_free(&comm);
    return "a rank has no memory for the duplicate of the communicator";
}

/* Collective. The line of the `given` communicator, or why it has none.
 *
 * By default an error of MPI ends the job. So while a line is made, the communicator returns its errors instead, and the
 * duplicate inherits that. The caller's handler is then put back. */
static const char *find_line(MPI_Comm given, line **out) {
    int is_cached = 0;
    if (cache_key != MPI_KEYVAL_INVALID && MPI_Comm_get_attr(given, cache_key, out, &is_cached) == MPI_SUCCESS && is_cached)
        return NULL;
    MPI_Errhandler callers_handler;
    if (MPI_Comm_get_errhandler(given, &callers_handler) != MPI_SUCCESS) return "the communicator is not valid";
    MPI_Comm_set_errhandler(given, MPI_ERRORS_RETURN);
    const char *cause = cache_line(given, out);
    MPI_Comm_set_errhandler(given, callers_handler);
    MPI_Errhandler_free(&callers_handler);
    return cause;
}

const char *slowmode_mpi_private_open(MPI_Comm comm, functions *out) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (not_running()) return not_running();
    if (comm == MPI_COMM_NULL) return "the communicator is MPI_COMM_NULL";
    int is_between_groups = 0;
    if (MPI_Comm_test_inter(comm, &is_between_groups) != MPI_SUCCESS) return "the communicator is not valid";
    if (is_between_groups) return "the communicator joins two groups; merge them first (MPI_Intercomm_merge)";
    pthread_once(&once, make_key);
    line *own = NULL;
    const char *cause = find_line(comm, &own);
    if (cause) return cause;
    atomic_fetch_add(&own->holders, 1);
    /* Below MPI_THREAD_FUNNELED a process may not have further threads, even if they never call MPI. */
    int level = MPI_THREAD_SINGLE;
    MPI_Query_thread(&level);
    size_t sharing = level >= MPI_THREAD_FUNNELED ? (size_t)own->sharing : 0;
    *out = (functions){own, (size_t)own->rank, (size_t)own->ranks, sharing, begin, exchange, interrupt, release};
    return NULL;
}

const char *slowmode_mpi_private_transport_1(MPI_Fint comm, functions *out) {
    return not_running() ? not_running() : slowmode_mpi_private_open(MPI_Comm_f2c(comm), out);
}
