/* GDBus, through the proxies that gdbus-codegen makes. */
#include "common.h"
#include "generated.h"
#include <gio/gunixfdlist.h>

static GError *failure;

static void check(gboolean succeeded) {
    if (!succeeded)
        errx(1, "%s", failure->message);
}

static void on_feedback(G_GNUC_UNUSED Layer1 *layer, guint64 id, GVariant *outcome) {
    gboolean shown = FALSE;
    g_variant_lookup(outcome, "shown", "b", &shown);
    report(id, shown);
}

int main(void) {
    GDBusConnection *bus = g_dbus_connection_new_for_address_sync(
        getenv("IMAGEPIPE_ADDRESS"),
        G_DBUS_CONNECTION_FLAGS_AUTHENTICATION_CLIENT | G_DBUS_CONNECTION_FLAGS_MESSAGE_BUS_CONNECTION, NULL, NULL,
        &failure);
    check(bus != NULL);
    Allocator1 *allocator = allocator1_proxy_new_sync(bus, 0, NAME, PATH, NULL, &failure);
    ImagePipe2 *pipe = image_pipe2_proxy_new_sync(bus, 0, NAME, PATH, NULL, &failure);
    Layer1 *layer = layer1_proxy_new_sync(bus, 0, NAME, PATH, NULL, &failure);
    check(allocator && pipe && layer);
    g_signal_connect(layer, "feedback", G_CALLBACK(on_feedback), NULL);

    char *token;
    GUnixFDList *memory = g_unix_fd_list_new_from_array((int[]){picture(0x102030)}, 1);
    check(allocator1_call_import_collection_sync(allocator, g_variant_new_parsed("[[handle 0]]"), memory, &token, NULL,
                                                 NULL, &failure));
    check(image_pipe2_call_add_buffer_collection_sync(pipe, 1, token, NULL, &failure));
    GVariant *format =
        g_variant_new_parsed("{'coded_width': <%u>, 'coded_height': <%u>, 'pixel_format': <%u>}", SIDE, SIDE, XRGB8888);
    check(image_pipe2_call_add_image_sync(pipe, 1, 1, 0, format, NULL, &failure));

    GUnixFDList *fences = g_unix_fd_list_new_from_array((int[]){eventfd(1, 0), eventfd(0, 0)}, 2);
    check(layer1_call_present_sync(layer, 1, 0, g_variant_new_parsed("[handle 0]"), g_variant_new_parsed("[handle 1]"),
                                   g_variant_new_parsed("{'feedback': <%t>}", FEEDBACK), fences, NULL, NULL, NULL, NULL,
                                   &failure));
    g_main_loop_run(g_main_loop_new(NULL, FALSE));
}
