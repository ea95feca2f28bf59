/* systemd's sd-bus. */
#include "common.h"
#include <string.h>
#include <systemd/sd-bus.h>

static sd_bus_error failure;

static void check(int result) {
    if (result < 0)
        errx(1, "%s", failure.message ? failure.message : strerror(-result));
}

static int on_feedback(sd_bus_message *signal, void *data, sd_bus_error *error) {
    (void)data, (void)error;
    uint64_t id;
    int shown = 0;
    check(sd_bus_message_read(signal, "t", &id));
    check(sd_bus_message_enter_container(signal, 'a', "{sv}"));
    while (sd_bus_message_enter_container(signal, 'e', "sv") > 0) {
        const char *key;
        check(sd_bus_message_read(signal, "s", &key));
        check(strcmp(key, "shown") ? sd_bus_message_skip(signal, "v") : sd_bus_message_read(signal, "v", "b", &shown));
        check(sd_bus_message_exit_container(signal));
    }
    report(id, shown);
    return 0;
}

#define CALL(interface, method, reply, ...) \
    check(sd_bus_call_method(bus, NAME, PATH, "org.imagepipe." interface, method, &failure, reply, __VA_ARGS__))

int main(void) {
    sd_bus *bus;
    check(sd_bus_new(&bus));
    check(sd_bus_set_address(bus, getenv("IMAGEPIPE_ADDRESS")));
    check(sd_bus_set_bus_client(bus, 1));
    check(sd_bus_start(bus));
    check(sd_bus_match_signal(bus, NULL, NAME, PATH, "org.imagepipe.Layer1", "Feedback", on_feedback, NULL));

    sd_bus_message *reply;
    const char *token;
    CALL("Allocator1", "ImportCollection", &reply, "aah", 1, 1, picture(0x405060));
    check(sd_bus_message_read(reply, "s", &token));
    CALL("ImagePipe2", "AddBufferCollection", NULL, "us", 1, token);
    CALL("ImagePipe2", "AddImage", NULL, "uuua{sv}", 1, 1, 0, 3, "coded_width", "u", SIDE, "coded_height", "u", SIDE,
         "pixel_format", "u", XRGB8888);
    CALL("Layer1", "Present", NULL, "utahaha{sv}", 1, (uint64_t)0, 1, eventfd(1, 0), 1, eventfd(0, 0), 1, "feedback",
         "t", FEEDBACK);
    for (;;) {
        int result = sd_bus_process(bus, NULL);
        check(result ? result : sd_bus_wait(bus, UINT64_MAX));
    }
}
