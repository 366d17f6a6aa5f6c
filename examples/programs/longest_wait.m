function user = longest_wait(slot, network)
%LONGEST_WAIT Serve where many packets could go that have waited long for their bound.
    packets = min(slot.queue, slot.capacity);
    [best, user] = max(packets .* (slot.head_age + 1) ./ min(network.delay_bound, 1000));
    if best == 0
        user = 0;
    end
end
