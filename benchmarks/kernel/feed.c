/* Feed scheduled frames to eth0's qdisc, and note when each went in and when it came out.
 *
 *     feed TABLE FIRST COUNT
 *
 * TABLE is memory shared with the host: an array of `struct packet`, of which this run takes
 * COUNT, from FIRST on. The program runs in the guest, on one CPU that it shares with the qdisc,
 * so it does nothing but send until the last frame is in. The kernel logs the departures in a
 * ring that has room for all of them.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netinet/ip.h>
#include <netinet/udp.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

/* Keep in step with PACKET in guest.py. Times are nanoseconds since the trial began. */
struct packet {
    int64_t due, length; /* From the host. */
    int64_t sent, left;  /* To the host, which has set them to -1. */
};

/* All frames are one UDP flow. The index sits in the source address, which no flow hash reads
 * and which even the shortest frame has. */
struct __attribute__((packed)) frame {
    uint8_t destination[ETH_ALEN], source_prefix[2];
    uint32_t index;
    uint16_t protocol;
    struct iphdr ip;
    struct udphdr udp;
    uint8_t payload[IP_MAXPACKET];
};

enum {
    SECOND = 1000000000,
    RECORD_BYTES = 96,     /* The ring's own header, and a frame's first 30 bytes. */
    BLOCK_BYTES = 3 << 12, /* Whole pages and whole records. */
    PATIENCE_SECONDS = 120 /* A queue that stays silent for this long is taken to be empty. */
};

static int64_t clock_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time); /* The clock of the ring's time stamps. */
    return (int64_t)time.tv_sec * SECOND + time.tv_nsec;
}

static void doze(int64_t until) {
    struct timespec time = {.tv_sec = until / SECOND, .tv_nsec = until % SECOND};
    clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &time, NULL);
}

/* Return the least time by which a sleep overruns. It depends on the speed of the CPU. */
static int64_t measure_overrun(void) {
    int64_t least = INT64_MAX;
    for (int attempt = 0; attempt < 16; attempt++) {
        int64_t until = clock_now() + SECOND / 100;
        doze(until);
        int64_t overrun = clock_now() - until;
        if (overrun < least) least = overrun;
    }
    return least;
}

/* Return the time, once it is `due`. Spinning is exact but slow to emulate, so sleep first. */
static int64_t await(int64_t due, int64_t overrun) {
    int64_t time = clock_now();
    if (due - time > 2 * overrun) doze(due - overrun);
    while (time < due) time = clock_now();
    return time;
}

static void set_option(int descriptor, int level, int name, const void *value, socklen_t size) {
    if (setsockopt(descriptor, level, name, value, size)) err(1, "socket option %d", name);
}

/* Return a socket on eth0 that hears `protocol`, or nothing if that is 0. */
static int open_port(int protocol) {
    struct sockaddr_ll port = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(protocol),
        .sll_ifindex = if_nametoindex("eth0"),
    };
    int descriptor = socket(AF_PACKET, SOCK_RAW, 0);
    if (descriptor < 0 || bind(descriptor, (struct sockaddr *)&port, sizeof port)) err(1, "eth0");
    return descriptor;
}

/* Return a ring of more than `count` records. The kernel fills one as it hands a frame to eth0. */
static char *open_ring(long count) {
    int listener = open_port(ETH_P_ALL), version = TPACKET_V2;
    unsigned blocks = count / (BLOCK_BYTES / RECORD_BYTES) + 1;
    struct tpacket_req shape = {
        .tp_block_size = BLOCK_BYTES,
        .tp_block_nr = blocks,
        .tp_frame_size = RECORD_BYTES,
        .tp_frame_nr = blocks * (BLOCK_BYTES / RECORD_BYTES),
    };
    set_option(listener, SOL_PACKET, PACKET_VERSION, &version, sizeof version);
    set_option(listener, SOL_PACKET, PACKET_RX_RING, &shape, sizeof shape);
    char *ring = mmap(NULL, (size_t)blocks * BLOCK_BYTES, PROT_READ, MAP_SHARED, listener, 0);
    if (ring == MAP_FAILED) err(1, "mapping the ring");
    return ring;
}

static const struct frame *build_frame(uint32_t index, int length) {
    static struct frame frame = {
        .destination = {2, 0, 0, 0, 0, 1},
        .source_prefix = {2, 1},
        .ip = {.version = 4, .ihl = 5, .ttl = 64, .protocol = IPPROTO_UDP},
    };
    frame.index = index;
    frame.protocol = htons(ETH_P_IP);
    frame.ip.saddr = htonl(0xc0000201); /* 192.0.2.1 and .2, which are reserved for examples. */
    frame.ip.daddr = htonl(0xc0000202);
    frame.ip.tot_len = htons(length - ETH_HLEN);
    frame.udp.source = frame.udp.dest = htons(9);
    frame.udp.len = htons(length - ETH_HLEN - sizeof frame.ip);
    return &frame; /* No qdisc verifies a checksum. */
}

/* Send every packet. Return the time at which the trial began, and count the refusals. */
static int64_t send_all(struct packet *packets, long count, long *refused) {
    int sender = open_port(0), room = INT_MAX / 2;
    /* A frame is charged to its socket for as long as it waits. */
    set_option(sender, SOL_SOCKET, SO_SNDBUFFORCE, &room, sizeof room);
    prctl(PR_SET_TIMERSLACK, 1);
    int64_t overrun = measure_overrun(), start = clock_now() + SECOND / 10;
    for (long index = 0; index < count; index++) {
        struct packet *packet = &packets[index];
        const struct frame *frame = build_frame(index, packet->length);
        packet->sent = await(start + packet->due, overrun) - start;
        if (send(sender, frame, packet->length, MSG_DONTWAIT) >= 0) continue;
        if (errno != ENOBUFS) err(1, "sending packet %ld", index);
        ++*refused;
    }
    return start;
}

/* Copy the departures from the ring, until `expected` have come or the queue falls silent.
 * Fewer come from a qdisc such as CoDel, which drops frames that it had accepted. */
static void collect(const char *ring, struct packet *packets, long count, long expected,
                    int64_t start) {
    for (long seen = 0; seen <= count; seen++) {
        const volatile struct tpacket2_hdr *record = (const void *)(ring + seen * RECORD_BYTES);
        for (int silence = 0; !(record->tp_status & TP_STATUS_USER); silence++) {
            if (silence == (seen < expected ? PATIENCE_SECONDS : 1)) return;
            sleep(1);
        }
        uint32_t index = ((const struct frame *)((const char *)record + record->tp_mac))->index;
        if (index >= count || packets[index].left >= 0)
            errx(1, "eth0 sent a frame twice, or one that it was not fed");
        packets[index].left = (int64_t)record->tp_sec * SECOND + record->tp_nsec - start;
    }
}

int main(int argument_count, char **arguments) {
    if (argument_count != 4) errx(2, "usage: feed TABLE FIRST COUNT");
    long first = atol(arguments[2]), count = atol(arguments[3]), refused = 0;
    struct packet *table = mmap(NULL, (first + count) * sizeof *table, PROT_READ | PROT_WRITE,
                                MAP_SHARED, open(arguments[1], O_RDWR), 0);
    if (table == MAP_FAILED) err(1, "%s", arguments[1]);
    const char *ring = open_ring(count);
    int64_t start = send_all(table + first, count, &refused);
    collect(ring, table + first, count, count - refused, start);
    return 0;
}
