/* Publish array samples to a stratapam service: wire format version 1 over libzmq.
 *
 * C99 or C++. Include this file and link with -lzmq. For LabVIEW, or any other caller of a
 * shared library, build one from the header alone:
 *
 *     cc -shared -fPIC -DSTRATAPAM_SHARED -x c stratapam.h -o libstratapam.so -lzmq
 *
 * Every argument is a number, a C string or a pointer. A call that fails returns -1 (NULL for
 * stratapam_open), and stratapam_error() says why. Use a publisher from one thread at a time.
 */
#ifndef STRATAPAM_H
#define STRATAPAM_H

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

#if !defined(STRATAPAM_SHARED)
#define STRATAPAM_API static inline
#elif defined(_WIN32)
#define STRATAPAM_API __declspec(dllexport)
#else
#define STRATAPAM_API
#endif

/* Frames held for each slow subscriber. Newer ones are dropped, and counted by the service. */
#ifndef STRATAPAM_QUEUE
#define STRATAPAM_QUEUE 1000
#endif

/* Flag of stratapam_open: connect to a service that binds. */
#define STRATAPAM_CONNECT 1
/* Flags of stratapam_send. */
#define STRATAPAM_BURST 1      /* a whole triggered acquisition, not joined to its neighbours */
#define STRATAPAM_BY_CHANNEL 2 /* channel after channel, as DAQmx reads are; else interleaved */

#ifdef __cplusplus
extern "C" {
#endif

/* The fields are private. */
typedef struct stratapam_publisher {
    void *context, *socket;
    char topic[256], address[256], run[64];
    double rate, scale, carrier;
    uint64_t seq, sample;
    int64_t time_ns;
    int subscriptions;
} stratapam_publisher;

static inline int stratapam_fail_(int code) {
    errno = code;
    return -1;
}

/* JSON wants a decimal point whatever the locale, which LabVIEW and GUI toolkits do set. */
static inline const char *stratapam_number_(char text[32], double value) {
    char local[40], *to = text;
    snprintf(local, sizeof local, "%.17g", value);
    for (const char *from = local; *from; from++) {
        if (strchr("0123456789+-e", *from)) *to++ = *from;
        else if (to == text || to[-1] != '.') *to++ = '.';
    }
    *to = '\0';
    return text;
}

/* Write dtype with its byte order, and return the bytes in one value, or 0 if it is unknown. */
static inline size_t stratapam_type_(char text[8], const char *dtype) {
    static const char *const known[] = {"i1", "u1", "i2", "u2", "i4", "u4",
                                        "i8", "u8", "f4", "f8", "c8", "c16"};
    const uint16_t one = 1;
    char order = *(const char *)&one ? '<' : '>';
    if (*dtype == '<' || *dtype == '>') order = *dtype++;
    for (size_t i = 0; i < sizeof known / sizeof *known; i++) {
        if (strcmp(dtype, known[i]) != 0) continue;
        snprintf(text, 8, "%c%s", order, known[i]);
        return (size_t)atoi(known[i] + 1);
    }
    return 0;
}

/* Count the subscriptions that match our topic. Unread, they would pile up. */
static inline void stratapam_listen_(stratapam_publisher *p) {
    char message[257];
    int size;
    while ((size = zmq_recv(p->socket, message, sizeof message, ZMQ_DONTWAIT)) >= 0) {
        if (size == 0 || (size_t)size - 1 > strlen(p->topic)) continue;
        if (memcmp(message + 1, p->topic, (size_t)size - 1) != 0) continue;
        p->subscriptions += message[0] == 1 ? 1 : message[0] == 0 ? -1 : 0;
    }
}

/* A signal between two parts must not leave half a message for the next frame to complete. */
static inline int stratapam_part_(stratapam_publisher *p, const void *data, size_t size, int more) {
    while (zmq_send(p->socket, data, size, more) < 0)
        if (zmq_errno() != EINTR) return stratapam_fail_(zmq_errno());
    return 0;
}

static inline void stratapam_name_run_(stratapam_publisher *p) {
    unsigned long fraction = (unsigned long)clock();
#ifdef TIME_UTC
    struct timespec now;
    if (timespec_get(&now, TIME_UTC)) fraction = (unsigned long)now.tv_nsec;
#endif
    snprintf(p->run, sizeof p->run, "%llx-%lx-%llx", (unsigned long long)time(NULL), fraction,
             (unsigned long long)(uintptr_t)p);
}

/* Why the last call on this thread failed. */
STRATAPAM_API const char *stratapam_error(void) { return zmq_strerror(errno); }

/* Wait up to 2 s for queued frames to leave, then free the publisher. NULL is allowed. */
STRATAPAM_API void stratapam_close(stratapam_publisher *p) {
    if (!p) return;
    if (p->socket) zmq_close(p->socket);
    while (p->context && zmq_ctx_term(p->context) != 0 && zmq_errno() == EINTR) {}
    free(p);
}

/* Bind to address, such as "tcp://127.0.0.1:5555". topic is the stream's name in the service's
 * config, rate is in samples a second, and flags is 0 or STRATAPAM_CONNECT. */
STRATAPAM_API stratapam_publisher *stratapam_open(const char *address, const char *topic,
                                                  double rate, int32_t flags) {
    const int queue = STRATAPAM_QUEUE, linger_ms = 2000;
    const int64_t subscription_bytes = 4096;
    stratapam_publisher *p;
    size_t size = sizeof p->address;
    if (!address || !topic || strlen(topic) >= sizeof p->topic || !(rate >= 1e-3 && rate <= 1e12)) {
        stratapam_fail_(EINVAL);
        return NULL;
    }
    if (!(p = (stratapam_publisher *)calloc(1, sizeof *p))) return NULL;
    snprintf(p->topic, sizeof p->topic, "%s", topic);
    p->rate = rate;
    p->scale = 1;
    p->carrier = -1;
    p->time_ns = -1;
    stratapam_name_run_(p);
    /* XPUB hears subscriptions; a plain PUB would lose the first frames unawares. */
    if (!(p->context = zmq_ctx_new()) || !(p->socket = zmq_socket(p->context, ZMQ_XPUB)) ||
        zmq_setsockopt(p->socket, ZMQ_SNDHWM, &queue, sizeof queue) ||
        zmq_setsockopt(p->socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms) ||
        zmq_setsockopt(p->socket, ZMQ_MAXMSGSIZE, &subscription_bytes, sizeof(int64_t)) ||
        (flags & STRATAPAM_CONNECT ? zmq_connect : zmq_bind)(p->socket, address) ||
        zmq_getsockopt(p->socket, ZMQ_LAST_ENDPOINT, p->address, &size)) {
        const int code = zmq_errno();
        stratapam_close(p);
        stratapam_fail_(code);
        return NULL;
    }
    return p;
}

/* The address in use, with a wildcard port resolved. */
STRATAPAM_API const char *stratapam_address(const stratapam_publisher *p) {
    return p ? p->address : "";
}

/* Return 1 as soon as anyone listens to the topic, or 0 after timeout_ms.
 * Frames sent while no one listens are dropped. */
STRATAPAM_API int32_t stratapam_wait(stratapam_publisher *p, int32_t timeout_ms) {
    if (!p) return stratapam_fail_(EINVAL);
    for (;; timeout_ms -= 10) {
        zmq_pollitem_t item = {p->socket, 0, ZMQ_POLLIN, 0};
        stratapam_listen_(p);
        if (p->subscriptions > 0) return 1;
        if (timeout_ms <= 0) return 0;
        zmq_poll(&item, 1, 10);
    }
}

/* Pascals for each count, from the next frame on. */
STRATAPAM_API int32_t stratapam_set_scale(stratapam_publisher *p, double scale) {
    if (!p || !(scale >= 1e-30 && scale <= 1e30)) return stratapam_fail_(EINVAL);
    p->scale = scale;
    return 0;
}

/* Demodulation frequency in Hz of complex samples ("c8", "c16"), from the next frame on. */
STRATAPAM_API int32_t stratapam_set_carrier(stratapam_publisher *p, double carrier) {
    if (!p || !(carrier >= 0 && carrier <= 1e12)) return stratapam_fail_(EINVAL);
    p->carrier = carrier;
    return 0;
}

/* Unix time in nanoseconds of the first sample of the next frame only. */
STRATAPAM_API int32_t stratapam_set_time(stratapam_publisher *p, int64_t time_ns) {
    if (!p || time_ns < 0) return stratapam_fail_(EINVAL);
    p->time_ns = time_ns;
    return 0;
}

/* Declare an overrun of this many samples. It counts as one lost frame, and no window spans it. */
STRATAPAM_API int32_t stratapam_skip(stratapam_publisher *p, uint64_t samples) {
    if (!p) return stratapam_fail_(EINVAL);
    p->seq += 1;
    p->sample += samples;
    return 0;
}

/* Queue samples x channels values. They are copied, so the buffer is free at once, and the call
 * never waits for the network. dtype is a kind and a size in bytes, such as "i2" (int16_t) or
 * "f4" (float), in this machine's byte order unless it begins with '<' or '>'. */
STRATAPAM_API int32_t stratapam_send(stratapam_publisher *p, const void *data, const char *dtype,
                                     uint32_t samples, uint32_t channels, int32_t flags) {
    char header[512], type[8], rate[32], scale[32], carrier[32];
    const size_t value_bytes = dtype ? stratapam_type_(type, dtype) : 0;
    size_t size;
    if (!p || !data || !value_bytes || !samples || !channels) return stratapam_fail_(EINVAL);
    if (samples > SIZE_MAX / value_bytes / channels) return stratapam_fail_(EMSGSIZE);
    size = (size_t)snprintf(
        header, sizeof header,
        "{\"v\":1,\"seq\":%llu,\"rate\":%s,\"dtype\":\"%s\",\"shape\":[%lu,%lu],\"order\":\"%c\","
        "\"run\":\"%s\",\"sample\":%llu,\"scale\":%s,\"burst\":%s",
        (unsigned long long)p->seq, stratapam_number_(rate, p->rate), type, (unsigned long)samples,
        (unsigned long)channels, flags & STRATAPAM_BY_CHANNEL ? 'F' : 'C', p->run,
        (unsigned long long)p->sample, stratapam_number_(scale, p->scale),
        flags & STRATAPAM_BURST ? "true" : "false");
    if (p->time_ns >= 0)
        size += (size_t)snprintf(header + size, sizeof header - size, ",\"time_ns\":%lld",
                                 (long long)p->time_ns);
    if (p->carrier >= 0 && type[1] == 'c')
        size += (size_t)snprintf(header + size, sizeof header - size, ",\"carrier\":%s",
                                 stratapam_number_(carrier, p->carrier));
    header[size++] = '}';
    if (p->seq % 1024 == 1023) stratapam_listen_(p);
    p->seq += 1;
    p->sample += samples;
    p->time_ns = -1;
    if (stratapam_part_(p, p->topic, strlen(p->topic), ZMQ_SNDMORE) ||
        stratapam_part_(p, header, size, ZMQ_SNDMORE))
        return -1;
    if (stratapam_part_(p, data, value_bytes * samples * channels, 0) == 0) return 0;
    /* No memory for the copy: end the message, which the service will count as rejected. */
    stratapam_part_(p, "", 0, 0);
    return stratapam_fail_(ENOMEM);
}

#ifdef __cplusplus
}
#endif
#endif
