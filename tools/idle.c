/* MPICH polls without rest, so with more ranks than cores each message waits for the scheduler. Preloaded, this naps. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <unistd.h>

unsigned ucp_worker_progress(void *worker) {
    static unsigned (*progress)(void *), idle;
    if (!progress) progress = dlsym(dlopen("libucp.so.0", RTLD_LAZY), "ucp_worker_progress");
    const unsigned events = progress(worker);
    if (!events && ++idle % 128 == 0) usleep(1);
    return events;
}
