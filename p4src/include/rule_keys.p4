// The keys that the forwarding and the QoS rule tables have in common.
#ifndef FAIRLANE_RULE_KEYS_P4
#define FAIRLANE_RULE_KEYS_P4

#define FIVE_TUPLE_KEY                              \
    meta.key.src: exact @name("src");               \
    meta.key.dst: exact @name("dst");               \
    meta.key.protocol: exact @name("protocol");     \
    meta.key.src_port: exact @name("src_port");     \
    meta.key.dst_port: exact @name("dst_port");

#define PREFIX_KEY                                  \
    meta.key.family: exact @name("family");         \
    meta.key.dst: lpm @name("dst");

#define TERNARY_KEY                                 \
    meta.key.family: ternary @name("family");       \
    meta.key.src: ternary @name("src");             \
    meta.key.dst: ternary @name("dst");             \
    meta.key.protocol: ternary @name("protocol");   \
    meta.key.src_port: range @name("src_port");     \
    meta.key.dst_port: range @name("dst_port");     \
    meta.key.tos: ternary @name("tos");             \
    meta.key.vlan: ternary @name("vlan");           \
    meta.key.in_port: ternary @name("in_port");

#endif
