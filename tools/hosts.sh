# shellcheck shell=bash
# Test hosts for tools/with-slurm, on a bridge inside its namespaces. No route leads out of them.

SUBNET=10.99.0 # hostN is $SUBNET.N, and the login node is $SUBNET.254

# make_network FOLDER COUNT [DELAY]: outside its own namespace, each host's link has the host's name.
make_network() {
    mount -t tmpfs none /run # so that the namespaces' names stay private too
    printf '127.0.0.1 localhost\n%s login\n' "$SUBNET.254" >"$1/hosts"
    ip link add cluster type bridge
    ip address add "$SUBNET.254/24" dev cluster
    ip link set cluster up
    local number host
    for number in $(seq "$2"); do
        host=host$number
        echo "$SUBNET.$number $host" >>"$1/hosts"
        ip netns add "$host"
        ip link add "$host" up master cluster type veth peer name eth0 netns "$host"
        ip -n "$host" address add "$SUBNET.$number/24" dev eth0
        ip -n "$host" link set eth0 up
        ip -n "$host" link set lo up
        [[ -z ${3:-} ]] || delay_link "$1" "$host" "$3"
    done
    mount --bind "$1/hosts" /etc/hosts
}

# delay_link FOLDER HOST MILLISECONDS: each way. A process holds the packets back, as not every kernel has netem.
delay_link() {
    ip link add "$2-wire" up type bridge
    ip link set "$2" master "$2-wire"
    ip tuntap add "$2-near" mode tap
    ip tuntap add "$2-far" mode tap
    ip link set "$2-near" up master "$2-wire"
    ip link set "$2-far" up master cluster
    vde_switch --daemon --hub --tap "$2-near" --sock "$1/$2-wire" </dev/null &>"$1/$2-switch.log"
    sleep infinity | wirefilter -v "$1/$2-wire:tap://$2-far" -d "$3" &>"$1/$2-wire.log" &
}

# on_host HOST COMMAND...: with the host's own network, name, shared memory and TMPDIR.
on_host() {
    # shellcheck disable=SC2016
    nsenter --net="/run/netns/$1" unshare --uts --ipc --mount sh -ec \
        'hostname "$0"; mount -t tmpfs none /dev/shm; mount -t tmpfs none "$TMPDIR"; exec "$@"' "$@"
}
