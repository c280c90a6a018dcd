/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Tracepoint programs that describe one network namespace's packets in a ring. They only read.
 *
 * `scripts/build-probes` compiles this into probes.o, and src/record.rs reads what it writes. */

#include "kernel.h"

/* The kernel lets only programs under a GPL-compatible licence read its memory. */
char licence[] SECTION("license") = "Dual MIT/GPL";

#define RING_SIZE (1 << 24)
/* Enough for two tags, IPv6, the longest TCP header and the start of a payload. */
#define SNAP 160
/* DHCP's fields lie deeper: this takes a whole frame, and no message is shorter than the next. */
#define DHCP_SNAP 1520
#define DHCP_SHORTEST 282

enum kind { END, TICK, ARRIVAL, EGRESS, DROP, NEIGHBOUR_WAIT, UPCALL, PACKET_IN, EXECUTE, TO_INTERNAL };

enum flag {
    BRIDGE = 1 << 0,
    BRIDGE_PORT = 1 << 1,
    STACKED = 1 << 2,
    OVS_PORT = 1 << 3,
    OVS_INTERNAL = 1 << 4,
    RECEIVED = 1 << 5,
    RAW_IP = 1 << 6,
    IN_HOST = 1 << 7,
    LINK_DOWN = 1 << 8,
    OVER_MTU = 1 << 9,
    BY_HANDLER = 1 << 10,
    NO_PORT = 1 << 11,
};

/* In place of the index of an internal port that was moved to another namespace. */
#define MOVED_PORT 0x80000000

enum {
    OVS_PACKET_CMD_MISS = 1,
    OVS_COOKIE_SLOW_PATH = 2,
    OVS_COOKIE_CONTROLLER = 5,
    OVS_NO_PORT = 0xffff,
    ATTRIBUTE_HEADER = 4,
};

/* Every record begins with this. */
struct mark {
    u8 kind;
    /* The last action that Open vSwitch began on this CPU since its previous record. */
    u8 ovs_action;
    u16 cpu;
    u32 lost;
};

struct event {
    struct mark mark;
    u64 time;
    u64 skb;
    u64 head;
    u32 device;
    u32 length;
    /* A drop's reason, an upcall's socket or a tick's number. */
    u32 detail;
    u16 flags;
    u16 ovs_argument;
    u16 vlan_type;
    u16 vlan_tci;
    u32 tunnel_id;
    /* The last four bytes of the tunnel's far end. */
    u32 remote;
    u32 captured;
};

struct record {
    struct event event;
    u8 bytes[SNAP];
};

struct long_record {
    struct event event;
    u8 bytes[DHCP_SNAP];
};

struct cpu {
    /* Something was written since the last END. */
    u8 open;
    /* How many receptions by a bridge's own device are under way, within another. */
    u8 nested;
    u8 ovs_action;
    u16 ovs_argument;
};

/* The loader fills these in; src/probes.rs has the same fields in the same order. */
const volatile struct {
    u32 namespace;
    /* Offsets, most of them in the openvswitch module's types. */
    u32 device_private, vport_datapath, vport_number, datapath_net;
    u32 upcall_command, upcall_socket, upcall_cookie;
    u32 key_in_port, key_to_actions, actions_start;
} settings = {};

/* Records that found the ring full. Each record carries the count, which places the loss. */
u32 lost = 0;
/* The ring has been full, and is not yet half empty. */
u32 shedding = 0;

struct {
    int (*type)[BPF_MAP_TYPE_RINGBUF];
    int (*max_entries)[RING_SIZE];
} ring SECTION(".maps");

struct {
    int (*type)[BPF_MAP_TYPE_PERCPU_ARRAY];
    int (*max_entries)[1];
    u32 *key;
    struct cpu *value;
} cpus SECTION(".maps");

INLINE struct cpu *cpu_state(void)
{
    u32 zero = 0;
    return map_lookup(&cpus, &zero);
}

INLINE int is_watched(struct net_device *dev)
{
    return dev->nd_net.net->ns.inum == settings.namespace && !(dev->flags & IFF_LOOPBACK);
}

/* The member has had several widths, and is now a bit-field. */
INLINE u32 private_flags(struct net_device *dev)
{
    u64 offset = OFFSET_OF(dev->priv_flags);
    /* Folded into the load, it would make the loader change that load's size. */
    OPAQUE(offset);
    return *(u32 *)((u8 *)dev + offset);
}

INLINE u16 roles(struct net_device *dev)
{
    u32 flags = private_flags(dev);
    return (flags & IFF_EBRIDGE ? BRIDGE : 0) | (flags & IFF_BRIDGE_PORT ? BRIDGE_PORT : 0) |
           (flags & (IFF_802_1Q_VLAN | IFF_MACVLAN) || dev->flags & IFF_MASTER ? STACKED : 0) |
           (flags & IFF_OVS_DATAPATH ? OVS_PORT : 0) |
           (flags & IFF_OPENVSWITCH ? OVS_INTERNAL : 0) |
           (dev->type != ARPHRD_ETHER ? RAW_IP : 0);
}

INLINE void stamp(struct mark *mark, enum kind kind, struct cpu *cpu)
{
    mark->kind = kind;
    mark->ovs_action = cpu->ovs_action;
    mark->cpu = this_cpu();
    mark->lost = *(volatile u32 *)&lost;
    cpu->ovs_action = 0;
}

INLINE void lose(void)
{
    shedding = 1;
    __sync_fetch_and_add(&lost, 1);
}

/* If each record took the room that the reader had just made, no packet would get all of its own. */
INLINE int has_room(void)
{
    if (!shedding)
        return 1;
    if (ring_query(&ring, BPF_RB_AVAIL_DATA) > RING_SIZE / 2)
        return 0;
    shedding = 0;
    return 1;
}

/* The reader polls. Waking it would cost several times what all the rest does. */
INLINE void publish(void *record, u64 size)
{
    if (!has_room() || ring_write(&ring, record, size, BPF_RB_NO_WAKEUP))
        lose();
}

/* A packet's place in memory, and what the kernel keeps of it beside its bytes. */
struct buffer {
    u64 head, data, dst;
    u32 len, data_len;
    u16 mac_header, network_header;
};

/* `GET` reads a member: directly where the verifier knows the pointer's type, else by a helper. */
#define DESCRIBE(event, buffer, skb, GET)                                                          \
    do {                                                                                           \
        struct sk_buff___flagged *flagged = (void *)skb;                                           \
        (event)->skb = (u64)skb;                                                                   \
        (event)->head = (buffer)->head = GET(u64, skb->head);                                      \
        (buffer)->data = GET(u64, skb->data);                                                      \
        (buffer)->dst = GET(u64, skb->_skb_refdst) & ~1ull;                                        \
        (buffer)->len = GET(u32, skb->len);                                                        \
        (buffer)->data_len = GET(u32, skb->data_len);                                              \
        (buffer)->mac_header = GET(u16, skb->mac_header);                                          \
        (buffer)->network_header = GET(u16, skb->network_header);                                  \
        (event)->flags |= GET(int, skb->skb_iif) ? RECEIVED : 0;                                   \
        (event)->vlan_type = GET(u16, skb->vlan_proto);                                            \
        (event)->vlan_tci = GET(u16, skb->vlan_tci);                                               \
        if (EXISTS(flagged->vlan_present) && (event)->vlan_type) {                                 \
            u64 byte = READ(u8, (u8 *)skb + OFFSET_OF(flagged->vlan_present));                     \
            if (!(byte << BITS_ABOVE(flagged->vlan_present) >> 63))                                \
                (event)->vlan_type = 0;                                                            \
        }                                                                                          \
    } while (0)
#define DIRECTLY(type, member) ((type)(member))
#define BY_HELPER(type, member) READ(type, &(member))

INLINE void read_tunnel(struct event *event, u64 dst)
{
    if (!dst || !(BY_HELPER(u16, ((struct dst_entry *)dst)->flags) & DST_METADATA))
        return;
    struct ip_tunnel_info *info = &((struct metadata_dst *)dst)->u.tun_info;
    u8 mode = BY_HELPER(u8, info->mode);
    u64 source = (u64)&info->key.u.ipv4.src, address_size = 4;
    if (mode & IP_TUNNEL_INFO_IPV6)
        address_size = 16;
    /* The destination follows the source. */
    u64 far_end = mode & IP_TUNNEL_INFO_TX ? source + address_size : source;
    event->remote = READ(u32, far_end + address_size - 4);
    event->tunnel_id = __builtin_bswap64(BY_HELPER(u64, info->key.tun_id));
}

/* Whether a frame is IPv4 UDP to port 67 or 68, under at most two tags. */
INLINE int is_dhcp(const u8 *bytes, int raw_ip, u64 start)
{
    u32 ip = raw_ip ? 0 : ETH_HLEN;
    if (!raw_ip) {
        if (bytes[12] != 0x08)
            ip = bytes[16] == 0x08 ? ETH_HLEN + VLAN_HLEN : ETH_HLEN + 2 * VLAN_HLEN;
    }
    if (bytes[ip] >> 4 != 4 || bytes[ip + 9] != 17)
        return 0;
    u32 ports = __builtin_bswap32(READ(u32, start + ip + 4 * (bytes[ip] & 15)));
    return (u16)(ports - 67) < 2 || (u16)((ports >> 16) - 67) < 2;
}

/* Finishes a record with the frame that begins at `start`, and writes it. */
INLINE void report(struct record *record, enum kind kind, const struct buffer *buffer, u64 start)
{
    struct event *event = &record->event;
    struct cpu *cpu = cpu_state();
    if (!cpu)
        return;
    event->ovs_argument = cpu->ovs_argument;
    stamp(&event->mark, kind, cpu);
    cpu->open = 1;
    cpu->nested += kind == ARRIVAL && event->flags & BRIDGE && event->flags & RECEIVED;
    event->time = monotonic_nanos();
    event->length = buffer->len + (buffer->data - start);
    if (event->flags & OVS_PORT || kind == ARRIVAL || kind == EGRESS)
        read_tunnel(event, buffer->dst);

    /* What lies in pages has no address that a program could find. */
    u64 linear = (u32)(event->length - buffer->data_len);
    u64 captured = linear < SNAP ? linear : SNAP;
    OPAQUE(captured);
    if (captured > SNAP)
        return;
    read_kernel(record->bytes, captured, (void *)start);
    event->captured = captured;
    if (linear < DHCP_SHORTEST - ETH_HLEN || !is_dhcp(record->bytes, event->flags & RAW_IP, start)) {
        publish(record, sizeof *event + captured);
        return;
    }

    struct long_record *whole = has_room() ? ring_reserve(&ring, sizeof *whole, 0) : 0;
    if (!whole) {
        lose();
        return;
    }
    OPAQUE(linear);
    if (linear > DHCP_SNAP)
        linear = DHCP_SNAP;
    event->captured = linear;
    whole->event = *event;
    read_kernel(whole->bytes, linear, (void *)start);
    ring_submit(whole, BPF_RB_NO_WAKEUP);
}

/* Where the frame begins once the stack has moved past its Ethernet header, if it still has one. */
INLINE u64 start_within_stack(struct event *event, const struct buffer *buffer)
{
    u16 link_header = buffer->network_header - buffer->mac_header;
    if (link_header >= ETH_HLEN && link_header <= ETH_HLEN + 4 * VLAN_HLEN && buffer->mac_header != 0xffff) {
        event->flags &= ~RAW_IP;
        return buffer->head + buffer->mac_header;
    }
    event->flags |= RAW_IP;
    return buffer->head + buffer->network_header;
}

INLINE int is_watched_datapath(u64 datapath)
{
    struct net *net = READ(struct net *, datapath + settings.datapath_net);
    return BY_HELPER(u32, net->ns.inum) == settings.namespace;
}

/* An internal port belongs to its datapath's namespace, wherever its device is. Zero if not ours. */
INLINE u32 moved_port(u64 dev)
{
    if (!settings.key_to_actions)
        return 0;
    u64 vport = READ(u64, dev + settings.device_private);
    if (!is_watched_datapath(READ(u64, vport + settings.vport_datapath)))
        return 0;
    return MOVED_PORT | READ(u16, vport + settings.vport_number);
}

/* The number by which records name a device, or zero if it is not watched. */
INLINE u32 watched_device(struct net_device *dev)
{
    if (is_watched(dev))
        return dev->ifindex;
    if (!settings.key_to_actions || !(private_flags(dev) & IFF_OPENVSWITCH))
        return 0;
    return moved_port((u64)dev);
}

INLINE int end(void)
{
    struct cpu *cpu = cpu_state();
    if (cpu && cpu->open) {
        struct mark mark;
        stamp(&mark, END, cpu);
        cpu->open = cpu->nested = 0;
        publish(&mark, sizeof mark);
    }
    return 0;
}

SECTION("tp_btf/netif_receive_skb")
int arrival(u64 *arguments)
{
    struct sk_buff *skb = (void *)arguments[0];
    struct net_device *dev = skb->dev;
    if (!is_watched(dev))
        return 0;
    struct record record = {.event = {.device = dev->ifindex, .flags = roles(dev)}};
    struct buffer buffer;
    DESCRIBE(&record.event, &buffer, skb, DIRECTLY);
    u64 start = record.event.flags & RAW_IP ? buffer.data : buffer.head + buffer.mac_header;
    report(&record, ARRIVAL, &buffer, start);
    return 0;
}

SECTION("tp_btf/net_dev_queue")
int egress(u64 *arguments)
{
    struct sk_buff *skb = (void *)arguments[0];
    struct net_device *dev = skb->dev;
    u32 device = watched_device(dev);
    if (!device)
        return 0;
    struct record record = {.event = {.device = device, .flags = roles(dev)}};
    struct buffer buffer;
    DESCRIBE(&record.event, &buffer, skb, DIRECTLY);
    /* The datapath is about to forget where such a packet came from. */
    if (device & MOVED_PORT)
        record.event.flags &= ~RECEIVED;
    u64 start = record.event.flags & RAW_IP ? buffer.head + buffer.network_header : buffer.data;
    report(&record, EGRESS, &buffer, start);
    return 0;
}

SECTION("tp_btf/kfree_skb")
int drop(u64 *arguments)
{
    struct sk_buff *skb = (void *)arguments[0];
    struct net_device *dev = skb->dev;
    /* A load through a null pointer is caught, but slowly, and sockets clear this one. */
    if (!dev)
        return 0;
    u32 device = watched_device(dev);
    if (!device)
        return 0;
    struct record record = {.event = {.device = device, .flags = roles(dev), .detail = arguments[2]}};
    struct event *event = &record.event;
    struct buffer buffer;
    DESCRIBE(event, &buffer, skb, DIRECTLY);
    u64 network = buffer.head + buffer.network_header;
    /* Only delivery to the host moves a routed packet past its IP header. */
    if (buffer.dst && buffer.data > network)
        event->flags |= IN_HOST;
    if (!(dev->flags & IFF_UP) || dev->state & LINK_STATE_NOCARRIER)
        event->flags |= LINK_DOWN;
    if ((u32)(buffer.len + (buffer.data - network)) > dev->mtu)
        event->flags |= OVER_MTU;
    report(&record, DROP, &buffer, start_within_stack(event, &buffer));
    return 0;
}

/* The packet that has just begun to wait for an address is the last in its neighbour's queue. */
SECTION("tp_btf/neigh_event_send_done")
int neighbour_wait(u64 *arguments)
{
    struct neighbour *neighbour = (void *)arguments[0];
    struct net_device *dev = neighbour->dev;
    if (!(int)arguments[1] || !is_watched(dev) || !neighbour->arp_queue.qlen)
        return 0;
    struct sk_buff *skb = BY_HELPER(struct sk_buff *, neighbour->arp_queue.prev);
    struct record record = {.event = {.device = dev->ifindex, .flags = roles(dev) | RAW_IP}};
    struct buffer buffer;
    DESCRIBE(&record.event, &buffer, skb, BY_HELPER);
    report(&record, NEIGHBOUR_WAIT, &buffer, buffer.head + buffer.network_header);
    return 0;
}

SECTION("tp_btf/napi_poll")
int poll_end(u64 *arguments)
{
    return end();
}

/* Taps hand packets to the stack without NAPI. So does a bridge, but within another reception. */
SECTION("tp_btf/netif_receive_skb_exit")
int receive_end(u64 *arguments)
{
    struct cpu *cpu = cpu_state();
    if (!cpu || !cpu->nested)
        return end();
    cpu->nested--;
    return 0;
}

/* The reader runs this itself. Whatever began before it is ahead of it in the ring. */
SECTION("raw_tp/tick")
int tick(u64 *arguments)
{
    struct event event = {.mark.kind = TICK, .time = monotonic_nanos(), .detail = arguments[0]};
    event.mark.lost = *(volatile u32 *)&lost;
    ring_write(&ring, &event, sizeof event, BPF_RB_NO_WAKEUP);
    return 0;
}

/* The rest are attached only if Open vSwitch's module is loaded. */

/* What ovs-vswitchd or a local program sends through the datapath has no other end. */
SECTION("tp_btf/sched_switch")
int task_end(u64 *arguments)
{
    return end();
}

SECTION("tp_btf/netif_rx")
int to_internal(u64 *arguments)
{
    struct sk_buff *skb = (void *)arguments[0];
    struct net_device *dev = skb->dev;
    if (!(private_flags(dev) & IFF_OPENVSWITCH))
        return 0;
    u32 device = watched_device(dev);
    if (!device)
        return 0;
    struct record record = {.event = {.device = device, .flags = OVS_INTERNAL}};
    struct buffer buffer;
    DESCRIBE(&record.event, &buffer, skb, DIRECTLY);
    report(&record, TO_INTERNAL, &buffer, buffer.head + buffer.mac_header);
    return 0;
}

/* Describes a packet within the datapath, where its device is the port that it came in by. */
INLINE void report_in_datapath(struct record *record, enum kind kind, struct sk_buff *skb)
{
    struct net_device *dev = BY_HELPER(struct net_device *, skb->dev);
    struct net *net = BY_HELPER(struct net *, dev->nd_net.net);
    struct event *event = &record->event;
    if (BY_HELPER(u32, net->ns.inum) == settings.namespace)
        event->device = BY_HELPER(int, dev->ifindex);
    else
        event->device = moved_port((u64)dev);
    event->flags |= OVS_PORT;
    struct buffer buffer;
    DESCRIBE(event, &buffer, skb, BY_HELPER);
    if (buffer.data == buffer.head + buffer.network_header)
        event->flags |= RAW_IP;
    report(record, kind, &buffer, buffer.data);
}

SECTION("raw_tp/ovs_dp_upcall")
int upcall(u64 *arguments)
{
    u64 info = arguments[3];
    if (!is_watched_datapath(arguments[0]))
        return 0;
    enum kind kind = UPCALL;
    if (READ(u8, info + settings.upcall_command) != OVS_PACKET_CMD_MISS) {
        u16 cookie = READ(u16, READ(u64, info + settings.upcall_cookie) + ATTRIBUTE_HEADER);
        if (cookie == OVS_COOKIE_CONTROLLER)
            kind = PACKET_IN;
        else if (cookie != OVS_COOKIE_SLOW_PATH)
            return 0;
    }
    struct record record = {.event.detail = READ(u32, info + settings.upcall_socket)};
    report_in_datapath(&record, kind, (void *)arguments[1]);
    return 0;
}

SECTION("raw_tp/ovs_do_execute_action")
int action(u64 *arguments)
{
    u64 key = arguments[2], action = arguments[3];
    struct sk_buff *skb = (void *)arguments[1];
    struct cpu *cpu = cpu_state();
    if (!cpu || !is_watched_datapath(arguments[0]))
        return 0;
    /* Only a packet from ovs-vswitchd has its key within a flow, beside that flow's actions. */
    if (!BY_HELPER(int, skb->skb_iif) &&
        READ(u64, key + settings.key_to_actions) + settings.actions_start == action) {
        struct record record = {};
        u64 name[2];
        thread_name(name, sizeof name);
        /* Threads called "handler" send back upcalls, and the others send packets of their own. */
        if (name[0] << 8 == 0x72656c646e616800)
            record.event.flags |= BY_HANDLER;
        if (READ(u16, key + settings.key_in_port) == OVS_NO_PORT)
            record.event.flags |= NO_PORT;
        report_in_datapath(&record, EXECUTE, skb);
    }
    /* An attribute's length, its type, and the start of its value: for an output, the port. */
    u64 attribute = READ(u64, action);
    cpu->ovs_action = attribute >> 16;
    cpu->ovs_argument = attribute >> 32;
    return 0;
}
