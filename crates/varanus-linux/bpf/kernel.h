/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The little that probes.c needs of the kernel's types and helpers. The loader finds each member's
 * real offset in the running kernel's BTF, so only names and sizes matter here. */

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
/* Hides a value from the optimiser, so that a test of it stays where the verifier needs it. */
#define OPAQUE(variable) asm volatile("" : "+r"(variable))

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct ns_common {
    u32 inum;
};

struct net {
    struct ns_common ns;
};

typedef struct {
    struct net *net;
} possible_net_t;

struct net_device {
    u64 state;
    u64 priv_flags;
    u32 flags;
    u32 mtu;
    int ifindex;
    u16 type;
    possible_net_t nd_net;
};

struct sk_buff {
    struct net_device *dev;
    u64 _skb_refdst;
    u32 len;
    u32 data_len;
    int skb_iif;
    u16 vlan_proto;
    u16 vlan_tci;
    u16 mac_header;
    u16 network_header;
    u8 *head;
    u8 *data;
};

/* Before Linux 6.2, a bit said whether there is a tag. */
struct sk_buff___flagged {
    u8 vlan_present : 1;
};

struct sk_buff_head {
    struct sk_buff *prev;
    u32 qlen;
};

struct neighbour {
    struct sk_buff_head arp_queue;
    struct net_device *dev;
};

struct dst_entry {
    u16 flags;
};

struct in6_addr {
    u8 unused;
};

struct ip_tunnel_key {
    u64 tun_id;
    union {
        struct {
            u32 src;
            u32 dst;
        } ipv4;
        struct {
            struct in6_addr src;
            struct in6_addr dst;
        } ipv6;
    } u;
};

struct ip_tunnel_info {
    struct ip_tunnel_key key;
    u8 mode;
};

struct metadata_dst {
    union {
        struct ip_tunnel_info tun_info;
    } u;
};

#pragma clang attribute pop

#define OFFSET_OF(member) __builtin_preserve_field_info(member, 0)
#define EXISTS(member) __builtin_preserve_field_info(member, 2)
#define BITS_ABOVE(member) __builtin_preserve_field_info(member, 4)

enum {
    ARPHRD_ETHER = 1,
    IFF_UP = 0x1,
    IFF_LOOPBACK = 0x8,
    IFF_MASTER = 0x400,
    /* Private flags. Not every kernel's BTF has them; these are the same from 6.1 to 7.3. */
    IFF_802_1Q_VLAN = 1 << 0,
    IFF_EBRIDGE = 1 << 1,
    IFF_BRIDGE_PORT = 1 << 9,
    IFF_OVS_DATAPATH = 1 << 10,
    IFF_MACVLAN = 1 << 16,
    IFF_OPENVSWITCH = 1 << 20,
    LINK_STATE_NOCARRIER = 1 << 2,
    ETH_HLEN = 14,
    VLAN_HLEN = 4,
    DST_METADATA = 0x80,
    IP_TUNNEL_INFO_TX = 1,
    IP_TUNNEL_INFO_IPV6 = 2,
    BPF_MAP_TYPE_PERCPU_ARRAY = 6,
    BPF_MAP_TYPE_RINGBUF = 27,
    BPF_RB_NO_WAKEUP = 1,
    BPF_RB_AVAIL_DATA = 0,
};

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const monotonic_nanos)(void) = (void *)5;
static u32 (*const this_cpu)(void) = (void *)8;
static long (*const thread_name)(void *name, u32 size) = (void *)16;
static long (*const read_kernel)(void *to, u32 size, const void *from) = (void *)113;
static long (*const ring_write)(void *ring, void *data, u64 size, u64 flags) = (void *)130;
static void *(*const ring_reserve)(void *ring, u64 size, u64 flags) = (void *)131;
static void (*const ring_submit)(void *data, u64 flags) = (void *)132;
static u64 (*const ring_query)(void *ring, u64 what) = (void *)134;

/* A value at an address that the verifier knows nothing of. It is zero if it cannot be read. */
#define READ(type, address)                                                                        \
    ({                                                                                             \
        type value_;                                                                               \
        read_kernel(&value_, sizeof value_, (const void *)(address));                              \
        value_;                                                                                    \
    })
