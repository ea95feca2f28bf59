/* libdbus, which takes at most 16 descriptors in a message. It gets 20 buffers, and shows the last. */
#include "common.h"
#include <dbus/dbus.h>
#include <string.h>

static const uint32_t BUFFERS = 20, ONE = 1;
static DBusConnection *bus;
static DBusError failure = DBUS_ERROR_INIT;
/* The call that is being put together. */
static DBusMessage *message;
static DBusMessageIter arguments;

static void check(void) {
    if (dbus_error_is_set(&failure))
        errx(1, "%s", failure.message);
}

static void begin(const char *interface, const char *method) {
    message = dbus_message_new_method_call(NAME, PATH, interface, method);
    dbus_message_iter_init_append(message, &arguments);
}

static void add(int type, const void *value) {
    dbus_message_iter_append_basic(&arguments, type, value);
}

static void add_fence(int fence) {
    DBusMessageIter list;
    dbus_message_iter_open_container(&arguments, 'a', "h", &list);
    dbus_message_iter_append_basic(&list, 'h', &fence);
    dbus_message_iter_close_container(&arguments, &list);
}

struct entry {
    const char *key, *type;
    const void *value;
};

/* The list ends with an empty entry. */
static void add_dictionary(const struct entry *entries) {
    DBusMessageIter list, pair, variant;
    dbus_message_iter_open_container(&arguments, 'a', "{sv}", &list);
    for (; entries->key; entries++) {
        dbus_message_iter_open_container(&list, 'e', NULL, &pair);
        dbus_message_iter_append_basic(&pair, 's', &entries->key);
        dbus_message_iter_open_container(&pair, 'v', entries->type, &variant);
        if (entries->type[0] == 'a') {
            DBusMessageIter items;
            dbus_message_iter_open_container(&variant, 'a', entries->type + 1, &items);
            dbus_message_iter_append_basic(&items, entries->type[1], entries->value);
            dbus_message_iter_close_container(&variant, &items);
        } else {
            dbus_message_iter_append_basic(&variant, entries->type[0], entries->value);
        }
        dbus_message_iter_close_container(&pair, &variant);
        dbus_message_iter_close_container(&list, &pair);
    }
    dbus_message_iter_close_container(&arguments, &list);
}

/* Returns the reply's arguments. */
static DBusMessageIter finish(void) {
    DBusMessage *reply = dbus_connection_send_with_reply_and_block(bus, message, DBUS_TIMEOUT_INFINITE, &failure);
    check();
    DBusMessageIter results;
    dbus_message_iter_init(reply, &results);
    return results;
}

static void take(DBusMessageIter *from, void *value) {
    dbus_message_iter_get_basic(from, value);
    dbus_message_iter_next(from);
}

static const char *finish_with_token(void) {
    const char *token;
    DBusMessageIter results = finish();
    take(&results, &token);
    return token;
}

/* Returns the last of them. */
static int get_buffers(const char *token) {
    int buffer = -1;
    uint32_t count = 0, total;
    do {
        begin("org.imagepipe.Allocator1", "GetBuffers");
        add('s', &token);
        add('u', &count);
        DBusMessageIter results = finish(), list;
        for (dbus_message_iter_recurse(&results, &list); dbus_message_iter_get_arg_type(&list); count++)
            take(&list, &buffer);
        dbus_message_iter_next(&results);
        take(&results, &total);
    } while (count < total);
    printf("%u buffers\n", count);
    return buffer;
}

static void on_feedback(DBusMessage *signal) {
    uint64_t id;
    dbus_bool_t shown = FALSE;
    DBusMessageIter values, list, pair, variant;
    dbus_message_iter_init(signal, &values);
    take(&values, &id);
    for (dbus_message_iter_recurse(&values, &list); dbus_message_iter_get_arg_type(&list); dbus_message_iter_next(&list)) {
        const char *key;
        dbus_message_iter_recurse(&list, &pair);
        take(&pair, &key);
        dbus_message_iter_recurse(&pair, &variant);
        if (!strcmp(key, "shown"))
            take(&variant, &shown);
    }
    report(id, shown);
}

int main(void) {
    bus = dbus_connection_open_private(getenv("IMAGEPIPE_ADDRESS"), &failure);
    check();
    dbus_bus_register(bus, &failure);
    check();
    dbus_bus_add_match(bus, "type='signal',sender='" NAME "'", &failure);
    check();

    begin("org.imagepipe.Allocator1", "AllocateSharedCollection");
    const char *token = finish_with_token();
    begin("org.imagepipe.Allocator1", "DuplicateToken");
    add('s', &token);
    const char *duplicate = finish_with_token();
    begin("org.imagepipe.ImagePipe2", "AddBufferCollection");
    add('u', &ONE);
    add('s', &duplicate);
    finish();
    const uint32_t bytes = SIDE * SIDE * 4, last = BUFFERS - 1;
    const char *usage = "cpu-write";
    begin("org.imagepipe.Allocator1", "SetConstraints");
    add('s', &token);
    add_dictionary((struct entry[]){
        {"usage", "as", &usage}, {"min_buffer_count", "u", &BUFFERS}, {"min_size_bytes", "u", &bytes}, {0}});
    finish();
    paint(get_buffers(token), 0x708090);

    begin("org.imagepipe.ImagePipe2", "AddImage");
    add('u', &ONE);
    add('u', &ONE);
    add('u', &last);
    add_dictionary((struct entry[]){
        {"coded_width", "u", &SIDE}, {"coded_height", "u", &SIDE}, {"pixel_format", "u", &XRGB8888}, {0}});
    finish();
    begin("org.imagepipe.Layer1", "Present");
    add('u', &ONE);
    add('t', &(uint64_t){0});
    add_fence(eventfd(1, 0));
    add_fence(eventfd(0, 0));
    add_dictionary((struct entry[]){{"feedback", "t", &FEEDBACK}, {0}});
    finish();
    do {
        while ((message = dbus_connection_pop_message(bus)))
            if (dbus_message_is_signal(message, "org.imagepipe.Layer1", "Feedback"))
                on_feedback(message);
    } while (dbus_connection_read_write(bus, -1));
    errx(1, "the connection ended");
}
